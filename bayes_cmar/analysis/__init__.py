"""What is computed from fits: comparisons, selection, checks, forecasts and studies."""
