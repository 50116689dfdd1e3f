"""Pairs trading on the fitted relation: spreads, rules and backtests."""
