"""The methods of `Fit` and `Posterior`, a class for each topic."""
