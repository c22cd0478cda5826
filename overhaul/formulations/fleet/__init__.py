"""Formulations of fleet overhaul planning."""
