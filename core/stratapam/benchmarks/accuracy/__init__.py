"""The experiments of Schoen and Arvanitis (arXiv:2007.01133), run again beside their figures."""
