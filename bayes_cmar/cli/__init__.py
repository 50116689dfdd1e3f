"""The bayes-cmar command."""
