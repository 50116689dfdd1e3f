"""The error model: what it adds to a draw, its whitening and future errors, and its part of the PyMC graph."""
