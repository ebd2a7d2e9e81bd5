"""Each kind of result in figures."""
