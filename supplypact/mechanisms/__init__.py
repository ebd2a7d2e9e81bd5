"""Types, menus and their design."""
