"""From sockets to windows: subscribe, put frames in sequence, and cut them."""
