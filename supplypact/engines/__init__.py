"""Decisions in, physical measures out."""
