"""Runs the audit's searches on a scenario and its protocol."""
