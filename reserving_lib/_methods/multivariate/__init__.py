"""The multivariate chain ladder, the additive method, and both at once."""
