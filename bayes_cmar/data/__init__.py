"""Labelled panels, their validation, and file readers."""
