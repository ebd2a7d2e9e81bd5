"""Measures from formulas, for the chains that have them."""
