"""Bayesian cointegrated matrix autoregression."""
