"""Whether a result can be trusted: model checks, warnings, prior sensitivity and ArviZ's groups."""
