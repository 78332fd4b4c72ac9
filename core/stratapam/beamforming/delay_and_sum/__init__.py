"""The map and the search for an array of any shape, from cached travel times."""
