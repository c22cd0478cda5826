"""Exact discounted renewal: a failure starts the next cycle."""

from overhaul.formulations.interval.method import formulation

FORMULATION = formulation(
    "interval/renewal", "Exact discounted renewal, proved by branch and bound", whole_interval=False
)
