"""Who pays whom for what."""
