"""Engines turn a resolved contract and a premium into a value surface."""
