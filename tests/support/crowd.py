"""Clients light enough that dozens can share two cores with the service that they load."""

import asyncio
import json
import re
from urllib.parse import urlsplit

from websockets.asyncio.client import connect


async def poll_for_ever(url, name, seen=lambda result: None):
    """Long-poll one stream over one connection."""
    place = urlsplit(url)
    reader, writer = await asyncio.open_connection(place.hostname, place.port)
    window = 0
    try:
        while True:
            path = f"/v1/streams/{name}/sources?after={window}"
            writer.write(f"GET {path} HTTP/1.1\r\nHost: {place.netloc}\r\n\r\n".encode())
            head = await reader.readuntil(b"\r\n\r\n")
            assert head.startswith(b"HTTP/1.1 200"), head
            length = int(re.search(rb"content-length: (\d+)", head)[1])
            result = json.loads(await reader.readexactly(length))
            window = result["window"] or 0
            seen(result)
    finally:
        writer.close()


async def view_for_ever(url, name):
    """Take one stream's results and maps over a websocket."""
    address = f"{url.replace('http', 'ws', 1)}/v1/streams/{name}/live?map=1"
    async with connect(address, max_size=None, proxy=None) as socket:
        while True:
            await socket.recv()
