"""Helpers that know nothing of insurance: array types, kernels, threads, tables."""
