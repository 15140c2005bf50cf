"""Thresholds, equilibria, bifurcations, proofs and claims."""
