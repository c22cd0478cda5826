"""Formulations of condition-based opportunistic maintenance."""
