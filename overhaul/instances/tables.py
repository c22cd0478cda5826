"""A CSV file or Excel sheet, as people save it, read into a header and rows of text."""

import csv
import io
import math
import re
import unicodedata
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any, Literal, NamedTuple

from overhaul.errors import Fault, InputError, unknown
from overhaul.instances.text import decode, guessed_code_page, read_bytes

MAX_CELLS = 20_000_000
MAX_UNPACKED_BYTES = 500_000_000

DecimalMark = Literal[".", ","]

_SAMPLE_ROWS = 60
_MISSING = {"", "-", "na", "n/a", "n/e", "nan", "null", "none", "#n/a"}
_NUMBER = {
    mark: re.compile(
        rf"[-+\u2212]?(?:(?:[1-9]\d{{0,2}}(?:[{group}\s'\u2019]\d{{3}})+|\d+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][-+]?\d+)?"
    )
    for mark, group in (".,", ",.")
}
_PLAIN = {
    mark: str.maketrans(mark + "\u2212", ".-", group + " \xa0\u2009\u202f'\u2019")
    for mark, group in (".,", ",.")
}
_DATE = re.compile(r"\d{1,4}[-./ ]+(\d\d?|[A-Za-z]{3,9})[-./ ]+\d|\d\d?:\d\d|\d{4}-W?\d\d$")
_UNIT = re.compile(r"\s*[(\[].*[)\]]$")


class Row(NamedTuple):
    line: int
    cells: tuple[str, ...]


class SheetNumber(str):
    """A number that a workbook stores as such, so that its decimal mark is not in doubt."""


class SheetDate(str):
    """A date that a workbook stores as such. It may be a name that Excel took for one."""


@dataclass(frozen=True)
class Table:
    """Rows as wide as the header. Cells are trimmed text until `numbers` is asked for."""

    source: str
    header: tuple[str, ...]
    rows: tuple[Row, ...]
    decimal: DecimalMark | None = None
    usual_decimal: DecimalMark | None = None
    """The mark that the kind of file implies, where no number shows it."""
    ignored_from_line: int | None = None
    """Where the notes or further tables below this one begin."""
    notes: tuple[str, ...] = ()
    """What was guessed about the file."""

    def error(self, message: str, line: int | None = None, column: int | None = None) -> InputError:
        field = "" if column is None else f"column {self.header[column]!r}"
        return InputError(Fault(message, field, self.source, line))

    def find(self, name: str) -> int | None:
        """The column of that name; failing that, in any letter case; then without its unit."""
        spaced = fold(name.replace("_", " "))
        for key, wanted in ((str, name), (fold, fold(name)), (_bare_name, spaced)):
            found = [i for i, title in enumerate(self.header) if key(title) == wanted]
            if len(found) > 1:
                titles = " and ".join(f"{self.header[i]!r} (column {i + 1})" for i in found[:5])
                raise self.error(f"{name!r} may mean {titles}; expected one column of that name")
            if found:
                return found[0]
        return None

    def column(self, name: str) -> int:
        index = self.find(name)
        if index is None:
            raise self.error(unknown("column", name, filter(None, self.header)))
        return index

    def texts(self, column: int) -> list[str]:
        return [row.cells[column] for row in self.rows]

    def numbers(self, column: int) -> list[float | None]:
        """The column as finite numbers, with None for an empty cell or a mark such as N/A."""
        mark = self._decimal_mark(column)
        numbers: list[float | None] = []
        for line, cells in self.rows:
            cell = cells[column]
            if is_missing(cell):
                numbers.append(None)
                continue
            number = to_number(cell, mark)
            if not math.isfinite(number):
                message = f"found {cell[:60]!r}; expected a finite number such as 1234{mark}5"
                raise self.error(message, line, column)
            numbers.append(number)
        return numbers

    def _decimal_mark(self, column: int) -> DecimalMark:
        if mark := self.decimal or next(marks_shown(self.texts(column)), None):
            return mark
        doubtful = [row for row in self.rows if _is_punctuated_number(row.cells[column])]
        if not doubtful:
            return "."
        elsewhere = set(marks_shown(cell for row in self.rows for cell in row.cells))
        if len(elsewhere) == 1:
            return elsewhere.pop()
        line, cells = doubtful[0]
        if self.usual_decimal and self.usual_decimal in cells[column]:
            return self.usual_decimal
        raise self.error(
            f"{cells[column]!r} is ambiguous: the mark may be a decimal mark or group thousands; "
            "set decimal to '.' or ',', or save the numbers with another count of decimals",
            line,
            column,
        )


def read_table(
    path: str | Path,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: DecimalMark | None = None,
    expect: Iterable[str] = (),
) -> Table:
    """The first table of a file. `expect` holds column names that help to find its header."""
    source, data = str(path), read_bytes(path)
    usual: DecimalMark | None = None
    notes: tuple[str, ...] = ()
    if is_workbook(data, source):
        rows = _filled(_sheet_rows(data, source, sheet), source)
    elif sheet is not None:
        raise InputError(Fault(f"is no Excel workbook, so it has no sheet {sheet!r}", file=source))
    else:
        lines = decode(data, source, encoding).split("\n")
        if not encoding and (page := guessed_code_page(data, source)):
            notes = (f"the file is not UTF-8, so it is read as {page}; `encoding` changes that",)
        separator = _separator(lines, source, decimal)
        rows = _filled(text_rows(lines, separator, source), source)
        usual = "." if separator == "," else None
    if not rows:
        raise InputError(Fault("is empty; expected a header and rows of values", file=source))

    names = {fold(name) for name in expect}
    rows = rows[_first_row(rows[:_SAMPLE_ROWS], names) :]
    header = rows[0].cells
    dated = _DATE.match(header[0]) and not any(map(_DATE.match, header[2:]))
    if (dated or _all_values(header)) and not names.intersection(header):
        header = tuple(f"column {i + 1}" for i in range(max(len(row.cells) for row in rows)))
    else:
        del rows[0]
    if rows and all(re.fullmatch(r"\d+[sdn]", cell) for cell in rows[0].cells):
        rows, usual = rows[1:], "."  # the row of column types in the RDB files of the USGS
    end = _end_of_table(rows, len(header))
    for line, cells in rows[:end]:
        if len(cells) > len(header):
            message = (
                f"has {len(cells)} cells, but the header has {len(header)}; name every column, "
                "and put quotes around a value that holds the separator"
            )
            raise InputError(Fault(message, file=source, line=line))
    if len(header) * end > MAX_CELLS:
        raise too_many_cells(source)
    body = tuple(
        Row(line, cells + ("",) * (len(header) - len(cells))) for line, cells in rows[:end]
    )
    ignored_from_line = rows[end].line if rows[end:] else None
    return Table(source, header, body, decimal, usual, ignored_from_line, notes)


def to_number(cell: str, mark: DecimalMark) -> float:
    """NaN where the cell is no number with this decimal mark."""
    try:
        if isinstance(cell, SheetNumber):
            return float(cell)
        return float(cell.translate(_PLAIN[mark])) if _NUMBER[mark].fullmatch(cell) else math.nan
    except ValueError:
        return math.nan


def is_workbook(data: bytes, source: str) -> bool:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        message = "is an .xls or password-protected workbook; save it as plain .xlsx or CSV"
        raise InputError(Fault(message, file=source))
    return data.startswith(b"PK\x03\x04")


def fold(name: str) -> str:
    """A name with letter case and spacing evened out."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    return any(pattern.fullmatch(cell) for pattern in _NUMBER.values())


def _bare_name(title: str) -> str:
    return fold(_UNIT.sub("", title).replace("_", " "))


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_DATE.match(cell))


def _all_values(cells: Sequence[str]) -> bool:
    return all(_is_value(cell) or is_missing(cell) for cell in cells)


def _all_words(cells: Sequence[str]) -> bool:
    return not any(map(_is_value, cells)) and not all(map(is_missing, cells))


def _is_punctuated_number(cell: str) -> bool:
    return ("." in cell or "," in cell) and not isinstance(cell, SheetNumber) and is_number(cell)


def marks_shown(cells: Iterable[str]) -> Iterator[DecimalMark]:
    """The decimal mark of each number that can be read in one way only."""
    for cell in filter(_is_punctuated_number, cells):
        if not _NUMBER[","].fullmatch(cell):
            yield "."
        elif not _NUMBER["."].fullmatch(cell):
            yield ","


def _separator(lines: list[str], source: str, decimal: DecimalMark | None) -> str:
    if declared := re.fullmatch(r'"?sep=(.)"?[,; ]*', lines[0], re.IGNORECASE):
        lines[0] = ""
        return declared[1]
    content = (line for line in lines if line.strip() and not line.lstrip('" ').startswith("#"))
    sample = [line[:10_000] for line in islice(content, _SAMPLE_ROWS)]
    scores = {}
    for separator in "\t;,|":
        split = [row for line in sample for row in csv.reader([line], delimiter=separator)]
        split = [[cell.strip() for cell in row] for row in split if len(row) > 1]
        if split and len(split) >= min(len(sample) / 3, 10):
            # The right separator leaves whole values, with no other separator hanging on.
            scores[separator] = sum(
                any(map(_is_value, row)) and not row[0].endswith((",", ";")) for row in split
            )
    # One line is let off, since a title such as "Prices, 2027" also seems to hold a value.
    best = next((s for s in scores if scores[s] >= max(scores.values()) - (scores[s] > 0)), "\t")
    if best == "," and sample and all(is_number(line.strip()) for line in sample if "," in line):
        if decimal is None and is_number(sample[0].strip()):
            message = (
                f"{sample[0]!r} is ambiguous: commas may part columns or mark decimals; "
                "add a header"
            )
            raise InputError(Fault(message, file=source, line=lines.index(sample[0]) + 1))
        return "," if decimal == "." and is_number(sample[0].strip()) else "\t"
    return best


def text_rows(lines: list[str], separator: str, source: str) -> Iterator[Row]:
    if sum(line.count(separator) + 1 for line in lines) > MAX_CELLS:
        raise too_many_cells(source)
    # Comments go before parsing, so that a lone quote in one cannot swallow the rows below.
    kept = ("\n" if re.match(r"\s*#(\s|$)", line) else line + "\n" for line in lines)
    reader = csv.reader(kept, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and cells[-1].endswith("\n") and next(reader, None) is None:
                raise csv.Error("a quote is never closed")
            yield Row(line, tuple(cell.strip() for cell in cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(Fault(f"cannot be read as CSV: {error}", "", source, line)) from None


@contextmanager
def open_workbook(data: bytes, source: str) -> Iterator[Any]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                message = f"unpacks to more than the limit of {MAX_UNPACKED_BYTES / 1e6:g} MB"
                raise InputError(Fault(message, file=source))
            sheets = (m for m in archive.infolist() if "worksheets/" in m.filename)
            if sum(archive.read(member).count(b"<c ") for member in sheets) > MAX_CELLS:
                raise too_many_cells(source)
        yield openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook raises errors of zipfile, XML and openpyxl
        message = f"cannot be read as an Excel workbook: {error}"
        raise InputError(Fault(message, file=source)) from None


def page_rows(page: Any) -> Iterator[Row]:
    page.reset_dimensions()  # some programs record a wrong size
    for line, values in enumerate(page.iter_rows(values_only=True), 1):
        yield Row(line, tuple(map(_sheet_cell, values)))


def _sheet_rows(data: bytes, source: str, sheet: str | None) -> Iterator[Row]:
    with open_workbook(data, source) as book:
        if sheet is None:
            pages = [page for page in book.worksheets if page.sheet_state == "visible"]
        else:
            pages = [page for page in book.worksheets if fold(page.title) == fold(sheet)]
            if not pages:
                raise InputError(Fault(unknown("sheet", sheet, book.sheetnames), file=source))
        yield from page_rows(pages[0])


def _sheet_cell(value: object) -> str:
    if isinstance(value, datetime):  # stored as a fraction of a day, so 01:00 may be 00:59:59.999
        moment = (value + timedelta(seconds=0.5)).replace(microsecond=0)
        return SheetDate(str(moment).removesuffix(" 00:00:00"))
    if isinstance(value, int | float) and not isinstance(value, bool):
        return SheetNumber(repr(value).removesuffix(".0"))
    return "" if value is None else str(value).strip()


def too_many_cells(source: str) -> InputError:
    return InputError(Fault(f"has more than the limit of {MAX_CELLS:,} cells", file=source))


def _filled(rows: Iterable[Row], source: str) -> list[Row]:
    """Rows that are neither empty nor comments, without the empty cells at their ends."""
    kept: list[Row] = []
    count = 0
    for line, cells in rows:
        count += len(cells) or 1
        if count > MAX_CELLS:
            raise too_many_cells(source)
        width = len(cells)
        while width and not cells[width - 1]:
            width -= 1
        # Below the header, a row of several cells may well belong to a unit named "#1".
        comment = width and re.match(r"#(?!N/A).", cells[0]) and (width == 1 or not kept)
        if width and not comment:
            kept.append(Row(line, cells[:width]))
    return kept


def _first_row(sample: list[Row], names: set[str]) -> int:
    """Where the table begins, below any titles: at its header, or else at its first values."""
    rows = [row.cells for row in sample]
    values = next((i for i, cells in enumerate(rows) if _all_values(cells)), len(rows))
    wide = any(len(cells) > 1 for cells in rows[values : values + 3] or rows)
    heads = [i for i in range(values) if len(rows[i]) > 1 or not wide]
    named = [
        i
        for i in heads
        if any(names & {fold(cell), _bare_name(cell)} for cell in rows[i])
        and all(len(rows[i]) >= len(cells) for cells in rows[i + 1 : i + 2])
        and not any(map(_DATE.match, rows[i]))
    ]
    if named:  # a note such as "Year; 2027" may hold an expected name too
        return max(named, key=lambda i: (len(rows[i]), _all_words(rows[i])))
    if not heads:
        return values if values < len(rows) else 0
    if values < len(rows) and all(map(_all_values, rows[values : values + 3])):
        last = heads[-1]
        if _all_words(rows[last]) or not any(_all_words(rows[i]) for i in heads):
            return last
    return max(
        heads, key=lambda i: sum(map(bool, rows[i])) * (i == heads[0] or _all_words(rows[i]))
    )


def _end_of_table(rows: list[Row], width: int) -> int:
    """The first row that follows an empty line and plainly belongs to something else."""
    for i in range(1, len(rows)):
        above, row = rows[i - 1], rows[i]
        if row.line > above.line + 1:
            wider_header = len(row.cells) > width and _all_words(row.cells)
            words_below_values = _is_value(above.cells[0]) and row.cells[0][:1].isalpha()
            resumes = any(_is_value(below.cells[0]) for below in rows[i + 1 : i + 2])
            # A single odd row amid the values is a fault to report, not the end of the table.
            new_table = _all_words(row.cells) or len(row.cells) != width or not resumes
            if wider_header or (words_below_values and new_table and not is_missing(row.cells[0])):
                return i
    return len(rows)
