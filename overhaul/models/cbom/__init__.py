"""Condition-based opportunistic maintenance, after Zhang (2021)."""
