"""Payments and the games that they induce, rules for sharing savings, and the incentive audit."""
