"""Curve and life-table files, in their publishers' layouts or as plain tables."""
