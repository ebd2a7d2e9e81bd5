"""Processes that perform tasks side by side."""
