"""The conditions of real use, each with the limits that default settings must meet."""
