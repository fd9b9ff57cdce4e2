"""Curves, in publishers' layouts or as plain tables."""
