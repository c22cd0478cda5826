"""Probabilistic production costing, and thermal maintenance judged by it."""
