"""Molent and Gaudenzi's adaptive singular-point method."""
