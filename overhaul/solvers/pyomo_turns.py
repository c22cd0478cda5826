"""The two parts of Pyomo that keep state in their modules, so that threads must take turns."""

import threading
from typing import IO, Any

from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins.nl_writer import NLWriter

from overhaul.solvers.base import PyomoModel

_TERMS, _WRITER = threading.Lock(), threading.Lock()


def standard_terms(expression: Any, *, quadratic: bool) -> Any:
    with _TERMS:  # Pyomo holds `quadratic` in a global variable for the length of the call
        return generate_standard_repn(expression, quadratic=quadratic)


def write_nl(model: PyomoModel, stream: IO[str], **options: bool) -> Any:
    with _WRITER:  # it pauses the garbage collector, and fails if two pauses end out of order
        return NLWriter().write(model, stream, **options)
