"""Engines turn a resolved contract and a price into a value surface."""
