"""Finds the separator, the header and the units among the first lines of a table."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from statistics import median_low

from pwagp.errors import InputError
from pwagp_service.readers.limits import TooLargeError
from pwagp_service.readers.parsing.calendars import is_time_unit
from pwagp_service.readers.parsing.cells import MISSING, Notation, marks_of
from pwagp_service.readers.parsing.dates import looks_like_date
from pwagp_service.readers.parsing.names import Column, Kind, folded, tidy
from pwagp_service.readers.parsing.units import scale_of

_SEPARATORS = "\t;|, "
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_WITH_UNIT = re.compile(r"(.+?)(\s*)(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_NO_LABEL = re.compile(r"units?:?|text|string|[\[(].*", re.IGNORECASE)
_MARKER = re.compile(r"[^\w(\[]+|\W*\w+:|#L")
_MARKS = ("#", "%", "!", "$", "*", "//")
_RULE = "-–—=[]()"
_TYPE = re.compile(r"%\d*[a-z]+")
_SEARCHED_ROWS, _SAMPLED_ROWS = 500, 60
_MOST_COLUMNS = 20_000


@dataclass(frozen=True)
class Row:
    """The cells of a row that is not blank, and the number of its last line."""

    line: int
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))

    @property
    def has_values(self) -> bool:
        return any(marks_of(cell) or looks_like_date(cell) for cell in self.cells if cell)

    @property
    def is_wordless(self) -> bool:
        """Whether it is a rule, or has nothing but missing values."""
        return all(not cell.strip(_RULE) or cell.casefold() in MISSING for cell in self.cells)

    @property
    def is_marked(self) -> bool:
        return self.cells[0].startswith(_MARKS) and self.cells[0].casefold() not in MISSING

    @property
    def is_data(self) -> bool:
        return self.has_values and not self.is_marked


@dataclass(frozen=True)
class Heading:
    """A table's top: what is above the header, the header, the units, and the first data.

    If the names are `given` by the user or the format, the header's line is the one above the data.
    """

    separator: str
    above: list[Row]
    header: Row
    units: Row | None
    sample: list[Row]
    matches: int
    given: bool = False

    @property
    def is_too_wide(self) -> bool:
        data = [row for row in self.sample if row.is_data]
        return bool(data) and all(any(self.header.cells[len(row.cells) :]) for row in data)

    def columns(self, notation: Notation) -> list[Column]:
        headings = [cell or f"column {i + 1}" for i, cell in enumerate(self.header.cells)]
        split = [_name_and_unit(heading) for heading in headings]
        uses = Counter(name for name, _ in split)
        units = [*(self.units.cells if self.units else ()), *[""] * len(split)]
        return [
            Column(
                name if uses[name] == 1 else heading,
                kind_of_texts(
                    [row.cells[i] for row in self.sample if i < len(row.cells)], notation
                ),
                _stated(unit or _bare(units[i]), notation),
                heading,
            )
            for i, (heading, (name, unit)) in enumerate(zip(headings, split, strict=True))
        ]


def split_rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row's last line, counted from 1, and its cells."""
    lines = io.StringIO(text, newline="\n")
    spaced = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(
        spaced if separator == " " else lines, delimiter=separator, skipinitialspace=True
    )
    return ((reader.line_num, cells) for cells in reader)


def find_heading(
    text: str, names: Sequence[str], given: Sequence[str], stated: str | None, notation: Notation
) -> Heading:
    """The reading of the first lines that finds most of `names` and the most regular rows.

    The columns have the `given` names, if there are any, unless the file has a header that serves.
    """
    if not text.strip():
        raise InputError("it is empty; send a table with a header row and data")
    if declared := re.match(r'"?sep=(.)"?\W*\n', text, re.IGNORECASE):
        stated, text = stated or declared[1], text[declared.end() - 1 :]
    stated = _SEPARATOR_NAMES.get((stated or "").lower(), stated)
    if stated and (len(stated) != 1 or not stated.isascii() or stated in '"\r\n'):
        raise InputError(f"separator is {stated!r}; give one character, 'tab' or 'space'")
    keys = {folded(name) for name in (*names, *given)}
    separators = stated or [s for s in _SEPARATORS if s in text or s == ","]
    splits = {separator: _rows(text, separator) for separator in separators}
    best: tuple[tuple[int, bool, bool], Heading] | None = None
    for separator, rows in splits.items():
        if heading := _heading(rows, separator, keys, notation):
            width = len(heading.header.cells)
            fitting = sum(not any(r.cells[width:]) and len(r.cells) > 1 for r in heading.sample)
            regular = width > 1 and fitting >= 0.8 * len(heading.sample)
            score = (heading.matches, regular, separator == "," and not regular)
            if best is None or score > best[0]:
                best = score, heading
    found = best[1] if best else None
    if given and not (found and found.matches and not found.is_too_wide):
        headless = (_headless(rows, separator, given) for separator, rows in splits.items())
        found = next(filter(None, headless), found)
    if found is None:
        width = max((len(rows[-1].cells) for rows in splits.values() if rows), default=1)
        fault = f"columns has {len(given)} names" if given else "it has no header row"
        raise InputError(f"{fault}; {naming_advice(width)}")
    return found


def given_heading(text: str, names: Sequence[str]) -> Heading:
    """For a format whose preamble names the columns, and whose values are parted by spaces."""
    sample = _rows(text, " ")[:_SAMPLED_ROWS]
    top = sample[0].line - 1 if sample else text.count("\n")
    return Heading(" ", [], Row(top, list(names)), None, sample, len(names), given=True)


def naming_advice(width: int) -> str:
    example = ",".join(f"c{i + 1}" for i in range(min(width, 12))) + ",…" * (width > 12)
    return f"name its {width} columns in order, as in columns={example}"


def _rows(text: str, separator: str) -> list[Row]:
    rows = (Row(line, [*map(tidy, cells)]) for line, cells in split_rows(text, separator))
    try:
        return list(islice((row for row in rows if row.filled), _SEARCHED_ROWS))
    except csv.Error:
        return []


def _headless(rows: list[Row], separator: str, names: Sequence[str]) -> Heading | None:
    """The data start at the first row that has a value for each name, if most others do too."""

    def fits(row: Row) -> bool:
        return len(row.cells) >= len(names) and not any(row.cells[len(names) :]) and row.is_data

    at = next((index for index, row in enumerate(rows) if fits(row)), len(rows))
    sample = [row for row in rows[at : at + _SAMPLED_ROWS] if not row.is_marked]
    if 2 * sum(map(fits, sample)) <= len(sample):
        return None
    header = Row(rows[at].line - 1, list(names))
    return Heading(separator, rows[:at], header, None, sample, len(names), given=True)


def _heading(rows: list[Row], separator: str, keys: set[str], notation: Notation) -> Heading | None:
    if not rows:
        return None
    at, matches = _named_header(rows, separator, keys)
    if not matches and ((at := _evident_header(rows)) < 0 or _is_unsplit(rows[-1])):
        return None
    if len(rows[at].cells) > _MOST_COLUMNS:
        raise TooLargeError(f"it has over {_MOST_COLUMNS:,} columns; give one row a sample")
    below = rows[at + 1 : at + 2 + _SAMPLED_ROWS]
    width = max((len(row.cells) for row in below if row.is_data), default=_MOST_COLUMNS)
    header, units = _unmarked(rows[at], separator, width), None
    if below and below[0].is_marked and rows[at].is_marked:
        second = _unmarked(below[0], separator, width)
        known = any(scale_of(_bare(cell)) or _TYPE.fullmatch(cell) for cell in second.cells)
        if known and len(second.cells) == len(header.cells):
            units, below = second, below[1:]
    elif below and _is_units(below, notation):
        units = below.pop(0)
        if below and all(len(cell) > 1 and not cell.strip(_RULE) for cell in below[0].cells):
            units = Row(below.pop(0).line, units.cells)
    return Heading(separator, rows[:at], header, units, below, matches)


def _is_unsplit(row: Row) -> bool:
    """Whether its one cell is several numbers, so that the separator must be another."""
    words = re.split(r"[\s;|,]+", row.cells[0])
    return len(row.cells) == 1 and not row.has_values and sum(map(bool, map(marks_of, words))) > 1


def _unmarked(row: Row, separator: str, width: int) -> Row:
    """A header without the `#`, `*` or `#L` that marks it, and with `x (mm)` as one cell."""
    first, *rest = row.cells
    plain = rest if separator == " " and first in "#%" else [first.lstrip("#% ") or first, *rest]
    joined: list[str] = []
    for cell in rest if _MARKER.fullmatch(first) else plain:
        if separator == " " and joined and cell != _bare(cell):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return Row(row.line, joined if len(plain) > width == len(joined) else plain)


def _named_header(rows: list[Row], separator: str, keys: set[str]) -> tuple[int, int]:
    """The row with most of the names, and how many. A preamble may have some, at other widths."""
    width = median_low(len(row.cells) for row in rows[-_SAMPLED_ROWS:])
    best, at = (0, False, 0), 0
    for index, row in enumerate(rows):
        words = [
            cell.lstrip("#% ") for cell in row.cells if cell in keys or not cell[-1:].isdigit()
        ]
        words += [cell for cell in row.cells if cell[-1:].isdigit() and not cell[0].isdigit()]
        found = keys & {folded(name) for w in words for name in (w, _name_and_unit(w)[0])}
        fits = bool(found) and len(_unmarked(row, separator, width).cells) == width
        score = (len(found), fits, row.filled)
        if found and (score > best or (score == best and index == at + 1)):
            best, at = score, index
        if best[0] and index > at + _SAMPLED_ROWS and row.is_data:
            break
    return at, best[0]


def _evident_header(rows: list[Row]) -> int:
    """The last full row of words before the data, units apart; or -1."""
    width = median_low(row.filled for row in rows[-_SAMPLED_ROWS:])
    at = -1
    for index, row in enumerate(rows):
        if row.has_values:
            is_comment = row.is_marked and rows[at].is_marked and not rows[-1].is_marked
            if at >= 0 and row.filled > width / 2 and not is_comment:
                break
        elif row.filled >= width - (not row.cells[0]) and (
            at < 0 or not (row.is_wordless or _mostly_units(row))
        ):
            at = index
    return at


def _mostly_units(row: Row) -> bool:
    known = sum(bool(scale_of(_bare(cell))) or cell != _bare(cell) for cell in row.cells if cell)
    return 2 * known >= row.filled


def _is_units(below: list[Row], notation: Notation) -> bool:
    """Whether the first row has words where the rows under it have numbers, and no numbers."""
    first, *data = below
    if set("".join(first.cells)) <= set(_RULE):  # no units at all, or a rule under the header
        return True
    words = {
        i: cell
        for i, cell in enumerate(first.cells)
        if not notation.is_missing(cell) and cell != "1" and not is_time_unit(cell)
    }
    if Row(first.line, list(words.values())).has_values or first.cells[0].startswith("#"):
        return False
    kinds = {
        i: kind_of_texts([r.cells[i] for r in data if i < len(r.cells)], notation) for i in words
    }
    units = [word for i, word in words.items() if kinds[i] == "number"]
    if any(map(is_time_unit, first.cells)) or any(scale_of(_bare(unit)) for unit in units):
        return True
    # With no known unit, a label or a 1 shows it to be data, whose words must not pass unnoticed.
    labels = [w for i, w in words.items() if kinds[i] == "text" and not _NO_LABEL.fullmatch(w)]
    return bool(units) and not labels and "1" not in first.cells


def kind_of_texts(cells: list[str], notation: Notation) -> Kind:
    present = [cell for cell in cells if not notation.is_missing(cell)]
    if not present:
        return "empty"
    if 2 * sum(bool(marks_of(cell)) for cell in present) >= len(present):
        return "number"
    return "time" if 2 * sum(map(looks_like_date, present)) >= len(present) else "text"


def _stated(unit: str, notation: Notation) -> str:
    blank = notation.is_missing(unit) or not unit.strip("-=1") or _TYPE.fullmatch(unit)
    return "" if blank else unit


def _bare(unit: str) -> str:
    return unit[1:-1].strip() if unit[:1] + unit[-1:] in ("()", "[]") else unit


def _name_and_unit(heading: str) -> tuple[str, str]:
    """Split `temp (K)` and `x[mm]`, but not `f(x)` or `x[0]`."""
    match = _WITH_UNIT.fullmatch(heading) if heading[-1:] in ")]" and len(heading) < 200 else None
    if match:
        unit = (match[3] or match[4] or "").strip()
        if (match[2] and not unit.isdigit()) or scale_of(unit):
            return match[1], unit
    return heading, ""
