"""One deal over many products."""
