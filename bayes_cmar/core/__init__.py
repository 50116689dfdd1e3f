"""The model on plain arrays: specification, the blocks of a state, design, likelihood, spaces and simulation."""
