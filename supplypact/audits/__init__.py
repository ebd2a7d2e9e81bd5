"""Searches for a deviation, a lie or a coalition that pays."""
