"""Cells, columns and tables, and how a single number, date or word in them is read."""
