"""What a user can add to SHOP's files, or change in them."""

from dataclasses import dataclass
from datetime import datetime
from os import PathLike

from overhaul.instances.series.options import DateOrder

File = str | PathLike[str]


@dataclass(frozen=True)
class ShopOptions:
    """The flags of `overhaul import shop`. Each overrides what the model's files say."""

    name: str | None = None
    start: datetime | str | None = None
    end: datetime | str | None = None
    hours: float | None = None
    step: float | None = None
    prices: File | None = None
    price_column: str | None = None
    inflows: File | None = None
    start_volumes: File | None = None
    end_values: File | None = None
    end_volumes: File | None = None  # or "start"
    date_order: DateOrder | None = None
    drop_unsupported: bool = False
