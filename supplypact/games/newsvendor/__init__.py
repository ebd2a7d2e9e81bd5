"""The newsvendor game: one order for one selling season."""
