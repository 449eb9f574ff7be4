"""Numbers written as text, with either decimal mark and any grouping of thousands."""

import re
from collections.abc import Iterable
from itertools import filterfalse

import numpy as np
import pandas as pd

BLANKS = frozenset(
    {"", "na", "n/a", "nan", "#n/a", "null", "<na>", ":", "..", "...", "\u2026", "(x)", "(na)", "no data"}
)
NUMERIC_BLANKS = BLANKS | {
    ".",
    "-",
    "--",
    "\u2013",
    "\u2014",
    "?",
    "none",
    "n.a.",
    "missing",
    "not available",
    "not applicable",
    "data not available",
    "insufficient data",
    "nodata",
    ": z",
}
# Values that exist but are not published: the CDC's words, Eurostat's ": c", and the (D) and (S) of US agencies.
WITHHELD = re.compile(r"(?i).*(suppressed|unreliable).*|\*+|: ?@?[bcdefnpru][a-z]{0,2}|\([ds]\)")
CENSUS_CODES = tuple(-111_111_111.0 * digit for digit in (2, 3, 5, 6, 8, 9))

# A number, then Eurostat's flag letters, a letter in brackets, a footnote sign or a per cent sign.
_SUFFIXED = re.compile(r"(.*[0-9])( [bcdefnprsuz]{1,3}| ?[(\[][a-zA-Z][)\]]| ?[*\u2020\u2021]+| ?%)")
_GROUPING = "[ '\u2019\xa0\u202f\u2009]"
_PLAIN = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_ORDINARY = re.compile(r"-?(?:0|[1-9][0-9]{0,14})(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?")  # plain, and surely no code
_TO_ONES = str.maketrans("23456789", "1" * 8)
_STYLES = {
    mark: re.compile(
        rf"[-+]?(([0-9]+|[1-9][0-9]{{0,2}}(({_GROUPING}|\{other})[0-9]{{3}})+)(\{mark}[0-9]*)?|\{mark}[0-9]+)([eE][-+]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}


def _signed(cell: str) -> str:
    return cell.replace("\u2212", "-")


def without_suffix(cell: str) -> tuple[str, str]:
    """A cell such as "8.1 p" or "12%" as its number and what follows. Any other cell is returned whole."""
    match = None if cell[-1:].isdigit() else _SUFFIXED.fullmatch(cell)
    if match and any(style.fullmatch(_signed(match[1])) for style in _STYLES.values()):
        return match[1], match[2]
    return cell, ""


def is_number(cell: str) -> bool:
    return any(style.fullmatch(_signed(without_suffix(cell)[0])) for style in _STYLES.values())


def is_mark(cell: str) -> bool:
    """Whether a cell says that there is no value."""
    return cell.casefold() in NUMERIC_BLANKS or bool(WITHHELD.fullmatch(cell))


def is_suppressed(cell: str) -> bool:
    """Whether a cell stands for a small count: by a mark, or as <10 or 1-9. An unreliable one may be of any size."""
    is_marked = WITHHELD.fullmatch(cell) and not re.fullmatch(r"(?i)\W*unreliable\W*|: ?@?u", cell)
    return bool(is_marked or re.fullmatch(r"(<=?|\u2264) ?[0-9]+|[0-9]+ ?[-\u2013] ?[0-9]+", cell))


def loses_spelling(typed: pd.Series, converted: pd.Series) -> bool:
    """Whether a column that became numbers has cells such as 1.10 or 2E1, which may be codes."""
    spelling = re.compile(r"[0-9]+([.,][0-9]*0|[eE][0-9]+)")
    return pd.api.types.is_numeric_dtype(converted) and any(map(spelling.fullmatch, typed.unique()))


def _marks(cells: Iterable[str]) -> tuple[set[str], bool]:
    """The decimal marks that some cell proves, and whether some cell, like 1,234, reads both ways."""
    proven, unclear = set[str](), False
    # Only a leading zero matters, and other digits are all alike, so a long column has few shapes.
    shapes = set("\0".join(cells).translate(_TO_ONES).split("\0"))
    for cell in {shape[:2] + shape[2:].replace("0", "1") for shape in shapes}:
        if "," in cell or "." in cell:
            fits = [mark for mark, style in _STYLES.items() if style.fullmatch(_signed(cell))]
            proven.update(fits if len(fits) == 1 else ())
            unclear |= len(fits) == 2
    return proven, unclear


def to_number(cell: str, mark: str | None = None) -> float:
    """The value of a cell, or NaN. Without a mark, only plain notation is read."""
    cell = _signed(cell)
    if not (_STYLES[mark] if mark else _PLAIN).fullmatch(cell):
        return np.nan
    return float(re.sub(rf"{_GROUPING}|\{',' if mark == '.' else '.'}", "", cell).replace(",", ".") if mark else cell)


def convert(frame: pd.DataFrame, decimal: str | None, separator: str) -> tuple[pd.DataFrame, dict[str, str]]:
    """Columns of numbers as numbers, and the columns whose decimal mark is unclear, each with an example."""
    cells = {name: pd.unique(frame[name].to_numpy()) for name in frame.columns}
    bare = {name: [without_suffix(cell)[0] for cell in values] for name, values in cells.items()}
    evidence = {name: _marks(values) for name, values in bare.items()}
    in_file = set().union(*(proven for proven, _ in evidence.values()))
    columns, unclear = {}, {}
    for name, (proven, two_ways) in evidence.items():
        marks = {decimal} if decimal else set(proven or in_file)
        commas = [cell for cell in bare[name] if "," in cell and _STYLES[","].fullmatch(_signed(cell))]
        if len(marks) != 1:
            marks = {"," if commas and separator == ";" and not proven else "."}
            if two_ways and (example := _doubtful(bare[name], commas, separator)):
                unclear[name] = example
        columns[name] = _column(frame[name], cells[name], marks.pop()) if name not in unclear else frame[name]
    return pd.DataFrame(columns), unclear


def _doubtful(cells: list[str], commas: list[str], separator: str) -> str | None:
    """A cell like 4.672 whose mark the file's custom does not settle. Beside a bare 487, it suggests thousands."""
    among_counts = separator != "," and any(re.fullmatch(r"[1-9][0-9]{0,2}", cell) for cell in cells)
    if commas:
        return commas[0] if separator != ";" or among_counts else None
    points = [cell for cell in cells if "." in cell and _STYLES[","].fullmatch(_signed(cell))]
    return points[0] if points and (separator == ";" or among_counts) else None


def _whole_if_all_are(numbers: pd.Series) -> pd.Series:
    are_whole = (numbers % 1 == 0).all() and numbers.abs().max() < 2**53
    return numbers.astype(np.int64) if are_whole else numbers


def _column(column: pd.Series, cells: np.ndarray, mark: str) -> pd.Series:
    """The column as numbers if it holds nothing else; otherwise as text, its numbers in plain notation."""
    odd = list(filterfalse(_ORDINARY.fullmatch, cells))
    if mark == "." and len(odd) < len(cells) and all(cell.casefold() in NUMERIC_BLANKS for cell in odd):
        return _whole_if_all_are(column.mask(column.isin(odd)).astype(np.float64))
    values = {cell: to_number(cell, mark) for cell in cells}
    readable = {cell: value for cell, value in values.items() if not np.isnan(value)}
    unreadable = [cell for cell in values if cell not in readable]
    has_text = any(cell.casefold() not in NUMERIC_BLANKS for cell in unreadable)
    # Leading zeros and very long digits mark codes, which a float would spoil.
    codes = {cell for cell in cells if re.fullmatch(r"0[0-9]+|[0-9]{16,}", cell)}
    if not has_text and not codes and (readable or len(cells) < 2):
        return _whole_if_all_are(column.map(values).astype(np.float64))

    def with_mixed_marks(cell: str) -> str:
        """Keep the odd cells unreadable, so that using the column is an error that names them."""
        if cell in readable:
            return repr(readable[cell])
        return f'"{cell}"' if _PLAIN.fullmatch(cell) else in_plain_notation(cell)

    def in_plain_notation(cell: str) -> str:
        number, suffix = without_suffix(cell)
        if suffix and not number.isdecimal() and not (mark == "." and _PLAIN.fullmatch(number)):
            value = to_number(number, mark)
            return f'"{cell}"' if np.isnan(value) else f"{value!r}{suffix}"
        is_plain = cell.isdecimal() or (mark == "." and _PLAIN.fullmatch(cell))
        return cell if is_plain or cell in codes or cell not in readable else repr(readable[cell])

    if any(style.fullmatch(cell) for cell in unreadable for style in _STYLES.values()):
        return column.map(with_mixed_marks)
    return column.map({cell: in_plain_notation(cell) for cell in cells})
