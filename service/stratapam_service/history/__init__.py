"""Past results, and the media that they were mapped with, in SQLite."""
