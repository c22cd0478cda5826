"""Formulations of the `interval` problem."""
