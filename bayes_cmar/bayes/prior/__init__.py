"""The prior: its settings, and every formula for it, compiled, in NumPy and in PyMC."""
