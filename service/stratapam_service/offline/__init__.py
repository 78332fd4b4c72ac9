"""Recordings: saving a stream, publishing a file, and mapping files as if they were live."""
