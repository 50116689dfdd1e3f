"""Analyses written down as validated TOML files."""
