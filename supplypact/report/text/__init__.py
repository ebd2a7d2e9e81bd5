"""Each kind of result in sentences and tables."""
