"""The accuracy and speed tables."""
