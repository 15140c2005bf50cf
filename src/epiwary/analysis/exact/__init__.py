"""Exact algebra. Its callers run it under a time budget, so it imports FLINT and z3 but not NumPy."""
