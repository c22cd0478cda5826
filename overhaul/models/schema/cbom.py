"""A unit's reliability block diagram, and the policy for its maintenance stops."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Annotated, Any, Self

from pydantic import Discriminator, Field, Tag, model_validator

from overhaul.errors import unknown
from overhaul.models.schema.fields import Name, NonNegative, Positive, PositiveCount, Section
from overhaul.models.schema.lifetime import Component

MAX_VOTERS = 200  # counting the survivors of an at_least group is quadratic in its size

AlertLevel = Annotated[NonNegative, Field(lt=1)]
UpperLimit = Annotated[Positive, Field(lt=1)]


def _kind(member: Any) -> str:
    return "[group]" if isinstance(member, Mapping | Section) else "[name]"


Member = Annotated[
    Annotated[Name, Tag("[name]")] | Annotated["Diagram", Tag("[group]")], Discriminator(_kind)
]


class Diagram(Section):
    """A group of components and further groups. A name stands for all `count` of its component."""

    series: tuple[Member, ...] = ()
    """Works while all of these work."""
    parallel: tuple[Member, ...] = ()
    """Works while any of these works."""
    at_least: PositiveCount | None = None
    of: tuple[Member, ...] = ()
    """Works while `at_least` of these work."""

    @property
    def members(self) -> tuple["str | Diagram", ...]:
        return self.series or self.parallel or self.of

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        kinds = sum(map(bool, (self.series, self.parallel, self.of)))
        if kinds != 1 or bool(self.of) != (self.at_least is not None):
            raise ValueError(
                "expected exactly one of series: [...], parallel: [...], "
                "and at_least: K with of: [...], and no empty list"
            )
        return self


class StopPolicy(Section):
    """When a unit may and must stop for maintenance, and what a stop takes."""

    alert_level: AlertLevel | None = None
    """The failure probability before which the unit may not stop."""
    upper_limit: UpperLimit | None = None
    """The failure probability that the unit may not pass."""
    penalty_per_hour: NonNegative | None = None
    """The cost of each hour of a stop, beside the production lost."""
    duration_hours: Positive | None = None
    """The length of a stop, in whole periods. Without it, one period."""


def check_diagram(diagram: Diagram, components: Sequence[Component]) -> None:
    """Raises ValueError unless each component that can fail stands in the diagram once."""
    counts = {component.name: component.count for component in components}
    groups = list(_groups(diagram))
    named = Counter(m for group in groups for m in group.members if isinstance(m, str))
    for name, times in named.items():
        if name not in counts:
            raise ValueError(f"its diagram: {unknown('component', name, counts)}")
        if times > 1:
            raise ValueError(
                f"its diagram has {name!r} {times} times; expected it once, since blocks fail "
                "independently (give like parts a count, or names of their own)"
            )
    if absent := [c.name for c in components if c.lifetime and c.name not in named]:
        raise ValueError(
            f"its diagram lacks {', '.join(absent)}; expected every component with a lifetime"
        )
    for group in groups:
        size = sum(counts[member] if isinstance(member, str) else 1 for member in group.of)
        if group.at_least and not group.at_least <= size <= MAX_VOTERS:
            raise ValueError(
                f"its diagram needs at_least {group.at_least} of {size} blocks; "
                f"expected no more than there are, and at most {MAX_VOTERS} blocks"
            )


def _groups(diagram: Diagram) -> Iterator[Diagram]:
    yield diagram
    for member in diagram.members:
        if isinstance(member, Diagram):
            yield from _groups(member)
