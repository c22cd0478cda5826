"""Refurbishment intervals, after Rømo (1997). Ages are in years."""
