"""Compiled-code plumbing: the vector FFT, threads and the compile cache. No physics."""
