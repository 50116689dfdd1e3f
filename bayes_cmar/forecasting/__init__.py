"""Forecasts, and their scores out of sample."""
