"""Quotes of options and swaptions."""
