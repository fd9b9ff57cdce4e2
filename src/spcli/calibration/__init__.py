"""Fit the model to market quotes."""
