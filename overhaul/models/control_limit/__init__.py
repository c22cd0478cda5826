"""Condition-based renewal of a unit's components, after Qian and Wu."""
