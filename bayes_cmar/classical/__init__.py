"""Frequentist estimators, their laws, the bootstrap and tests."""
