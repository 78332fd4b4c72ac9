"""HTTP, websocket and ZeroMQ outlets for results."""
