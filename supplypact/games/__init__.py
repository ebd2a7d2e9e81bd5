"""One `Game` protocol, the three supply-chain games, and solvers for any of them."""
