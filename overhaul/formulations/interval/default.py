"""The default for `interval`: exact renewal."""

from overhaul.formulations.interval.method import formulation

FORMULATION = formulation("interval", "The default: interval/renewal", whole_interval=False)
