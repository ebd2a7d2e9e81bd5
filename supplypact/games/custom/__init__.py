"""Games that users write themselves."""
