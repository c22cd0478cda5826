"""Maintenance coordinated with hydro operation."""
