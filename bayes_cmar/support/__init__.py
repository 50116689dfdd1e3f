"""Plumbing with no mathematics: compiling, threads, workers, progress, seeds, files and argument checks."""
