"""Fit and Posterior, whose methods delegate to the topics; their saved format; and the report."""
