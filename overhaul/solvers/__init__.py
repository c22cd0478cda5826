"""Solver adapters and generic drivers. They know nothing of power systems."""
