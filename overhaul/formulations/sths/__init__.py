"""Short-term hydro scheduling."""
