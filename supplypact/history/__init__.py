"""Reads a user's demand file and fits a demand process to it."""
