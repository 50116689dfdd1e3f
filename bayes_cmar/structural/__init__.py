"""Shocks and what follows them: responses, variance shares and common trends."""
