"""Whether to sign a deal, try it first or decline it."""
