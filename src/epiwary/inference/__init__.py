"""Fits, sensitivity and optimisation."""
