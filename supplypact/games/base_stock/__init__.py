"""The base-stock game: each firm picks the level that it orders up to."""
