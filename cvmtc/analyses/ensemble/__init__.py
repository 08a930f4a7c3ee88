"""Many random samples: running them, storing them and averaging them."""
