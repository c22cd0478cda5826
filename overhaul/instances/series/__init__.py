"""Time series from CSV and Excel files, and their resampling onto a horizon."""

from overhaul.instances.series.options import SeriesRef
from overhaul.instances.series.reader import Series, read_all_series, read_series
from overhaul.instances.series.resample import resolve_series

__all__ = ["Series", "SeriesRef", "read_all_series", "read_series", "resolve_series"]
