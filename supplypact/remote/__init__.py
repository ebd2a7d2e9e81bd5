"""Talks between firms on their own machines, in which no firm sends its cost rates."""
