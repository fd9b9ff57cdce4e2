"""Discount curves, life tables and the factor model."""
