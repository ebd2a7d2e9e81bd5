"""Coalition values, and the rules that split them."""
