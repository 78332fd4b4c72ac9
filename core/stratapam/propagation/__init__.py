"""Green's functions: how sound travels from a point to the elements."""
