"""The model as a PyMC graph, and NUTS on one that a user has extended."""
