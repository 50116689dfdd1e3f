"""Priors, the PyMC graph, the samplers and the evidence."""
