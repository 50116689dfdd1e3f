"""The model on plain arrays: specification, parameters, moments, likelihood and simulation."""
