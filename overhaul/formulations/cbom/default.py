"""The default for `cbom`: the exact method is quick enough for every use."""

from dataclasses import replace

from overhaul.formulations.cbom import exact

FORMULATION = replace(exact.FORMULATION, name="cbom", summary="The default: cbom/exact")
