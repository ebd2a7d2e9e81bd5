"""Finds the tables on a sheet, names their columns, and turns them into one long table."""
