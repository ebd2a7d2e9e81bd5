"""Mesa models in which firms operate the chain, negotiate and learn."""
