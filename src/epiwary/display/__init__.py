"""Typeset mathematics, plots and HTML reports."""
