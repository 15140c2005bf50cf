"""Expressions, the Model, and transformations from one model to another."""
