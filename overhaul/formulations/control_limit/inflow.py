"""Qian and Wu's proposal: thresholds in proportion to the inflow."""

from overhaul.formulations.control_limit.thresholds import formulation

FORMULATION = formulation("inflow", "Two risk thresholds that follow the inflow (Qian and Wu)")
