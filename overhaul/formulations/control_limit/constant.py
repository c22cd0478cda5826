"""The same two thresholds in every period."""

from overhaul.formulations.control_limit.thresholds import formulation

FORMULATION = formulation("constant", "Two constant risk thresholds, tuned by Monte Carlo")
