"""Paths and Monte Carlo estimators. They share the contract and the model with the engines, and no discretisation."""
