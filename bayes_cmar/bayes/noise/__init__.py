"""The error model: its choice, its sampler, its whitening and future errors, and its part of the PyMC graph."""
