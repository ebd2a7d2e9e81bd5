"""Best replies, equilibria and optima of any game."""
