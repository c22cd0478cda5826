"""Plain `coordination`: Benders, whose default switches are the best combination measured."""

from dataclasses import replace

from overhaul.formulations.coordination import benders

FORMULATION = replace(
    benders.FORMULATION,
    name="coordination",
    summary="Benders decomposition with its best accelerations; 10 minutes by default",
    default_time_limit=600.0,
)
