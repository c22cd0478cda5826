"""Watercourses: their physics, and the replay of a plan through it."""
