"""Whole documents: the report, term sheets and statements, and their HTML."""
