"""What the `interval` problem reads: stations, turbines, wear, downtime and uncertain inputs."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from overhaul.models.schema.fields import (
    Name,
    NonNegative,
    Number,
    Positive,
    PositiveCount,
    Section,
    Text,
)
from overhaul.models.schema.hydro import Efficiency

_Age = Annotated[NonNegative, Field(le=1000)]


class Readings(Section):
    """Values by the years since the last refurbishment."""

    ages_years: Annotated[tuple[_Age, ...], Field(min_length=1)]
    values: tuple[NonNegative, ...]

    @model_validator(mode="after")
    def _a_value_for_each_age(self) -> Self:
        if len(self.values) != len(self.ages_years):
            raise ValueError(
                f"got {len(self.ages_years)} ages_years and {len(self.values)} values; "
                "expected as many of each"
            )
        for before, after in pairwise(self.ages_years):
            if after <= before:
                raise ValueError(f"ages_years goes from {before:g} to {after:g}; expected a rise")
        return self


class Trend(Section):
    """A quantity that worsens with age."""

    expected: Readings | None = None
    """After a refurbishment. Linear between the ages, and continued beyond the last."""
    measured: Readings | None = None
    """On the part now in service."""

    @model_validator(mode="after")
    def _gives_a_curve(self) -> Self:
        if self.expected is None and len(self.measured.values if self.measured else ()) < 2:
            raise ValueError("expected the field expected, or at least 2 measured values")
        if self.expected is not None and self.expected.ages_years[0] != 0:
            raise ValueError(f"expected starts at {self.expected.ages_years[0]:g} years, not at 0")
        return self

    def check_worsens(self, name: str, sign: int = 1) -> None:
        for before, after in pairwise(self.expected.values if self.expected else ()):
            if sign * after < sign * before:
                raise ValueError(f"{name} goes from {before:g} to {after:g}; wear cannot heal")


class EfficiencyReadings(Readings):
    """Measured efficiencies of a turbine."""

    values: tuple[Efficiency, ...]
    power_mw: tuple[Positive, ...] | None = None
    """The power at each measurement. Without it, the best operating point."""

    @model_validator(mode="after")
    def _a_power_for_each_age(self) -> Self:
        if self.power_mw is not None and len(self.power_mw) != len(self.values):
            raise ValueError(f"got {len(self.power_mw)} power_mw; expected one for each value")
        return self


class EfficiencyDecay(Section):
    """The hydraulic efficiency at the best point: worn + (new - worn) exp(-decay x age)."""

    new: Efficiency | None = None
    worn: Efficiency | None = None
    decay_per_year: Positive | None = None
    measured: EfficiencyReadings | None = None

    @model_validator(mode="after")
    def _gives_a_curve(self) -> Self:
        given = sum(value is not None for value in (self.new, self.worn, self.decay_per_year))
        if given in (1, 2) or (
            not given and len(self.measured.values if self.measured else ()) < 3
        ):
            raise ValueError(
                "expected all of new, worn and decay_per_year, or none and 3 measured values"
            )
        if self.new and self.worn and self.worn > self.new:
            raise ValueError(f"worn is {self.worn:g}; expected at most new, {self.new:g}")
        return self


class Penstock(Section):
    """A pipe whose friction grows. Head loss and efficiency are those at its greatest flow."""

    length_m: Positive | None = None
    diameter_m: Positive | None = None
    singular_loss: NonNegative = 0.0
    """Velocity heads lost in bends and valves, beside the friction that the roughness gives."""
    shared: bool = False
    """Whether it feeds all the units of the station."""
    roughness_mm: Trend | None = None
    head_loss_m: Trend | None = None
    efficiency: Trend | None = None

    @model_validator(mode="after")
    def _one_measure(self) -> Self:
        if sum(t is not None for t in (self.roughness_mm, self.head_loss_m, self.efficiency)) != 1:
            raise ValueError("expected exactly one of roughness_mm, head_loss_m and efficiency")
        if self.roughness_mm:
            self.roughness_mm.check_worsens("roughness_mm")
            if self.length_m is None or self.diameter_m is None:
                raise ValueError("roughness_mm needs length_m and diameter_m")
        elif self.singular_loss:
            raise ValueError("singular_loss goes with roughness_mm; the other measures include it")
        if self.head_loss_m:
            self.head_loss_m.check_worsens("head_loss_m")
        if self.efficiency:
            self.efficiency.check_worsens("efficiency", -1)
            for readings in (self.efficiency.expected, self.efficiency.measured):
                if readings and max(readings.values) > 1:
                    raise ValueError(
                        f"got the efficiency {max(readings.values):g}; expected 0 to 1"
                    )
        return self


class PartialDischarge(Trend):
    """The discharge from a stator's windings, in pC."""

    coefficient_per_pc: NonNegative
    """The hazard is multiplied by exp(this x (discharge - the expected discharge when new))."""
    monitoring: Text = ""
    """A label, such as PDA or tan delta."""


class Refurbishment(Section):
    """How a component wears, and what renewing it takes."""

    together_with: Name | None = None
    """Another component of the unit. The two are always renewed at once."""
    dismounting_hours: NonNegative = 0.0
    delivery_hours: NonNegative = 0.0
    """The wait for a new part after a failure."""
    mounting_hours: NonNegative = 0.0
    spare_in_store: bool = False
    """With a spare there is no wait."""
    efficiency: EfficiencyDecay | None = None
    leakage_m3s: Trend | None = None
    penstock: Penstock | None = None
    partial_discharge_pc: PartialDischarge | None = None

    @model_validator(mode="after")
    def _worsens(self) -> Self:
        for name in ("leakage_m3s", "partial_discharge_pc"):
            if trend := getattr(self, name):
                trend.check_worsens(name)
        return self

    @property
    def loses_power(self) -> bool:
        return bool(self.efficiency or self.leakage_m3s or self.penstock)


class Turbine(Section):
    """A unit's turbine and generator when new. The unit's capacity is its greatest power."""

    kind: Literal["francis", "kaplan", "pelton"]
    power_mw: Annotated[tuple[Positive, ...], Field(min_length=2, max_length=12)]
    """The unit's output at each point, among them the best point and the greatest power."""
    efficiency: tuple[Efficiency, ...]
    generator_efficiency: Efficiency = 1.0
    generator_kind: Text = ""
    """A label."""

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        if len(self.efficiency) != len(self.power_mw):
            raise ValueError(
                f"got {len(self.efficiency)} efficiencies; expected one for each power"
            )
        if any(after <= before for before, after in pairwise(self.power_mw)):
            raise ValueError(f"power_mw is {list(self.power_mw)}; expected it to rise")
        return self


class Headrace(Section):
    """The tunnel that all the units of a station share."""

    length_m: Positive
    area_m2: Positive
    manning_number: Annotated[Positive, Field(ge=1)]
    """M = 1 / n, in m^(1/3)/s: about 33 for blasted rock."""


class Season(Section):
    """A part of the year with one production, head and price."""

    hours: Positive
    power_mw: NonNegative
    """The output of the whole station."""
    price_per_mwh: NonNegative
    alternative_power_mw: NonNegative | None = None
    gross_head_m: Positive | None = None
    running_units: PositiveCount | None = None
    """How many units share the output, taking turns. Without it, all."""


class Station(Section):
    """Units in parallel, and a typical year of their production."""

    name: Name
    units: Annotated[tuple[Name, ...], Field(min_length=1, max_length=8)]
    production: Literal["river", "reservoir"] = "river"
    """What an outage does to the water: a river's is lost, a reservoir's is used later."""
    water_value_per_mwh: NonNegative | None = None
    """What a reservoir's water earns later. Without it, the lowest of the seasons' prices."""
    gross_head_m: Positive
    max_flow_m3s: Positive
    headrace: Headrace | None = None
    seasons: Annotated[tuple[Season, ...], Field(min_length=1, max_length=366)]
    long_term_price_per_mwh: NonNegative | None = None
    """Scales the seasons' prices and the water value, so that the prices have this mean."""

    @model_validator(mode="after")
    def _fits_a_year(self) -> Self:
        if (hours := sum(season.hours for season in self.seasons)) > 8760 + 1e-6:
            raise ValueError(f"its seasons last {hours:g} hours; expected at most 8760")
        if any((season.running_units or 0) > len(self.units) for season in self.seasons):
            raise ValueError(f"a season has more running_units than its {len(self.units)} units")
        if self.production == "river" and self.water_value_per_mwh is not None:
            raise ValueError("a river stores no water; expected no water_value_per_mwh")
        if self.long_term_price_per_mwh and not any(s.price_per_mwh for s in self.seasons):
            raise ValueError("every price_per_mwh is 0, so long_term_price_per_mwh scales nothing")
        return self


_NEEDED = {
    "interval": ("low", "high"),
    "uniform": ("low", "high"),
    "triangular": ("low", "mode", "high"),
    "normal": ("mean", "deviation"),
    "lognormal": ("mean", "deviation"),
}


class UncertainInput(Section):
    """A number of the instance that is known only as an interval or a distribution."""

    field: Name
    """Its path, such as units.G1.components.stator.failure_cost."""
    distribution: Literal["interval", "uniform", "triangular", "normal", "lognormal"] = "interval"
    low: Number | None = None
    high: Number | None = None
    mode: Number | None = None
    mean: Number | None = None
    deviation: Positive | None = None
    """The standard deviation of the number itself, for a lognormal too."""

    @model_validator(mode="after")
    def _parameters_fit(self) -> Self:
        needed = _NEEDED[self.distribution]
        cuts = ("low", "high") if self.distribution == "normal" else ()
        given = {name for name, value in self if value is not None}
        if given - {"field", "distribution", *cuts} != set(needed):
            raise ValueError(f"{self.distribution} takes {', '.join(needed)}; expected just those")
        if self.low is not None and self.high is not None:
            if self.low >= self.high:
                raise ValueError(f"low is {self.low:g}; expected less than high, {self.high:g}")
            if self.mode is not None and not self.low <= self.mode <= self.high:
                raise ValueError(f"mode is {self.mode:g}; expected it from low to high")
        if self.distribution == "lognormal" and (self.mean or 0) <= 0:
            raise ValueError(f"mean is {self.mean:g}; expected more than 0")
        return self
