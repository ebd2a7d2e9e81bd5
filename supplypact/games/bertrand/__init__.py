"""The Bertrand game: sellers of one good compete on price alone."""
