"""Reads a column of dates, and lays the rows out on a grid of periods."""
