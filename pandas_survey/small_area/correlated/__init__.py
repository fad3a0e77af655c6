"""What the models with correlated effects share: the fit, the bootstrap and the result."""
