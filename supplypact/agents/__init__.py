"""Mesa agents: firms with private costs, their bargaining tactics and their learning rules."""
