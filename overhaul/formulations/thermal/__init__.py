"""Thermal maintenance under forced outages."""
