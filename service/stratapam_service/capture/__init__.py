"""The capture format, recording a live stream to it, and replaying files as live streams."""
