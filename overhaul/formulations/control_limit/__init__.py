"""Ways to find a condition-based policy."""
