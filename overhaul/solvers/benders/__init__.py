"""Benders decomposition of a two-stage MILP with linear recourse. Everything is minimised."""
