from typing import Literal

import pytest

from overhaul import InputError
from overhaul.models.problem import Options
from overhaul.models.validation import validate


class Knobs(Options):
    objective: Literal["cost", "reserve"] = "cost"
    relax: bool = False
    limit: int | Literal["auto"] = "auto"


def test_raw_strings_are_converted():
    assert validate(Knobs, {"relax": "true", "limit": "3"}) == Knobs(relax=True, limit=3)


@pytest.mark.parametrize(
    ("data", "prefix", "message"),
    [
        ({"relax": "maybe"}, "--set ", "--set relax: got 'maybe'; expected true or false"),
        ({"objective": 1}, "o", "o.objective: got 1; expected 'cost' or 'reserve'"),
        ({"limit": "x"}, "", "limit: got 'x'; expected a whole number or 'auto'"),
        ({"relx": 1}, "", "relx: unknown field 'relx'; did you mean 'relax'?"),
        ([], "o", "o: got an empty list; expected a mapping of fields to values"),
    ],
)
def test_messages(data, prefix, message):
    with pytest.raises(InputError) as caught:
        validate(Knobs, data, prefix=prefix)
    assert str(caught.value) == message
