"""The annuity of Rømo (1997), which spreads a cycle's cost over the planned interval."""

from overhaul.formulations.interval.method import formulation

FORMULATION = formulation(
    "interval/annuity", "Romo's annuity over the planned interval", whole_interval=True
)
