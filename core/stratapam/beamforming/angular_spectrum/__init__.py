"""The fast path: the angular spectrum method, with cached transfer functions."""
