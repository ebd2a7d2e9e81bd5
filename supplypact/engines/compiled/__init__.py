"""The compiled simulator, its random paths, and the gradients of its results."""
