"""Seeded generators of synthetic instances, a module for each."""
