"""The dashboard as an operator meets it: text, pixels, the pointer and files."""

import base64
import io
import re
from pathlib import Path

import numpy as np
from PIL import Image

from tests.support.service import until

# The browser itself reports a refused or failed request, and no page can keep it from that.
REFUSED = r"Failed to load resource: the server responded with a status of {}"
UNREACHABLE = r"Failed to load resource: net::ERR_|WebSocket connection to .* failed"

_DROP = """([name, bytes]) => {
    const dataTransfer = new DataTransfer();
    dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
    for (const type of ["dragover", "drop"]) {
        document.querySelector("main").dispatchEvent(
            new DragEvent(type, {dataTransfer, bubbles: true, cancelable: true}));
    }
}"""
_ROWS = "table => [...table.rows].map(row => [...row.cells].map(cell => cell.textContent))"
_DRAWN = "() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


def number(text):
    """Return the first number in a text."""
    return float(re.search(r"-?\d+\.?\d*", text.replace("−", "-").replace("\u202f", ""))[0])


class Screen:
    def __init__(self, page, url, bookmark):
        self.page, self.url = page, url
        self.complaints, self.requests, self.excused = [], [], []
        page.on("console", self._heard)
        page.on("pageerror", lambda error: self.complaints.append(error.stack or str(error)))
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("websocket", lambda socket: self.requests.append("http" + socket.url[2:]))
        page.add_init_script(path=Path(__file__).with_name("collisions.js"))
        page.goto(f"{url}/#{bookmark}")

    def _heard(self, message):
        if message.type in ("error", "warning"):
            self.complaints.append(message.text)

    def check_clean(self):
        excused = self.excused
        assert [
            text for text in self.complaints if not any(re.match(e, text) for e in excused)
        ] == []
        assert [url for url in self.requests if not url.startswith((f"{self.url}/", "blob:"))] == []

    def __getitem__(self, name):
        return self.page.locator(f"#{name}")

    def shows(self, name, *texts):
        """Wait until an element is visible and holds each text."""
        from playwright.sync_api import expect

        for text in texts:
            expect(self[name]).to_contain_text(text)
        expect(self[name]).to_be_visible()

    def hides(self, name):
        self[name].wait_for(state="hidden")

    def rows(self, name):
        """Return a table's rows, each as a dict by heading."""
        heading, *rows = self[name].evaluate(_ROWS) or [[]]
        return [dict(zip(heading, row, strict=True)) for row in rows]

    def lists_source(self, x, z, within=0.1e-3):
        """Wait until the table's first source is at (x, z), and return its row."""

        def near():
            for row in self.rows("sources")[:1]:
                found = np.array([number(row["x (mm)"]), number(row["z (mm)"])]) / 1000
                return np.hypot(*(found - (x, z))) < within and row
            return None

        return until(near)

    def drawn(self):
        self.page.evaluate(_DRAWN)

    def collisions(self):
        """Return the text and controls that overlap or are clipped, on canvases too."""
        self.drawn()
        return self.page.evaluate("collisions()")

    def pixels(self, name="map"):
        """Return a canvas as RGBA, shape (rows, columns, 4)."""
        self.drawn()
        url = self[name].evaluate("canvas => canvas.toDataURL()")
        return np.asarray(Image.open(io.BytesIO(base64.b64decode(url.split(",")[1]))), int)

    def where(self, colour, name="map", tolerance=24):
        """Return the (column, row) of each solid pixel of about this colour."""
        near = np.abs(self.pixels(name) - (*colour, 255)).max(axis=2) <= tolerance
        return np.argwhere(near)[:, ::-1]

    def point(self, column, row):
        """Put the pointer on a pixel of the map's canvas, and return the read-out's values."""
        box = self["map"].bounding_box()
        self.page.mouse.move(box["x"] + column, box["y"] + row)
        return self.readout()

    def readout(self):
        self.drawn()
        parts = self["readout"].text_content().split(" · ")
        return {
            p[0] if p[0] in "xyz" else p.split()[-1]: number(p) for p in parts if len(parts) > 1
        }

    def ruler(self, axes="xz"):
        """Return a function from shown coordinates to a pixel, measured with the read-out."""
        box = self["map"].bounding_box()
        start = np.array([box["width"] * 0.55, box["height"] * 0.4]).round()
        a, b = self.point(*start), self.point(*(start + 100))
        origin, step = np.array([[a[axis], (b[axis] - a[axis]) / 100] for axis in axes]).T
        self.page.mouse.move(0, 0)
        return lambda *at: start + (at - origin) / step

    def drop(self, name, content):
        self.page.evaluate(_DROP, [name, list(content)])

    def download(self, button):
        with self.page.expect_download() as started:
            self[button].click()
        return started.value.suggested_filename, started.value.path().read_bytes()

    def confirm(self, *texts):
        """Wait for a question that holds each text, and say yes."""
        self.shows("dialog", *texts)
        self["dialog-confirm"].click()

    def submit_region(self, **fields):
        """Type into the region's form, and save it with the keyboard."""
        for name, value in fields.items():
            self["region-form"].locator(f"[name={name}]").fill(str(value))
        self.page.keyboard.press("Enter")

    def written(self, name="map"):
        """Return the text on a canvas, each as a dict with its `text` and its box."""
        self.drawn()
        return self[name].evaluate("canvas => writtenOn(canvas)")

    def says(self, name, text):
        """Wait until a canvas has this text on it."""
        until(lambda: any(text in each["text"] for each in self.written(name)))

    def answer(self, text):
        """Type into the dialog, and confirm."""
        self["dialog"].locator("input").fill(text)
        self.page.keyboard.press("Enter")
