"""CSV, TSV and Excel files as people save them: find the encoding, the separator, the header and the end."""

import codecs
import csv
import datetime
import io
import re
import zipfile
from collections import Counter
from itertools import islice
from pathlib import Path

import pandas as pd

from geoauto._options.inputs import Inputs
from geoauto._read.table import archives, numbers
from geoauto._read.table.splitting import Row, split, trim
from geoauto._read.table.table import Table
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, counted, listing, suggestion

SUFFIXES = archives.SUFFIXES

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FOOTNOTE = re.compile(
    r"(?i)(#|\*|sources?\b.*:|notes?\b.*:|(grand |sub)?totals?:?$|sum$|generated|exported|printed|page \d)"
)
_RULE = re.compile(r"[-=:]{2,}|")
_CENSUS_LABELS = ("geography", "id")


def is_table(path: Path) -> bool:
    """Whether `read_table` reads a file. ASCII grids, ENVI rasters and MapInfo layers share its suffixes."""
    if path.suffix.lower() == ".zip":
        named_so = bool(archives.tables_in_zip(path))
    else:
        inner = Path(path.stem) if path.suffix.lower() in archives.COMPRESSED else path
        named_so = inner.suffix.lower() in SUFFIXES
    if not named_so or (path.suffix.lower() in (".dat", ".txt") and path.with_suffix(".hdr").exists()):
        return False
    return not re.match(rb"(?i)\s*(ncols\s+\d|!table)", archives.first_bytes(path))


def read_table(path: Path, inputs: Inputs, sheet: str | None) -> Table:
    """A file's table, with numbers as numbers and codes such as 01001 as text."""
    content = archives.content(path)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise GeoautoError(f"{path.name} is in the old Excel format. Save it as .xlsx or .csv.")
    guessed = False
    if content.startswith(b"PK\x03\x04"):
        rows, separator = _sheet_rows(content, path.name, sheet), ""
    else:
        text, guessed = _decode(content, path.name, inputs.encoding)
        rows, separator = _text_rows(text, path.name)
    header, rows = _body(rows, path.name)
    aliases = {}
    if _is_second_header(rows):
        notes.note(f"Line {rows[0].line} of {path.name} is a second row of headings, and is not data.")
        aliases, rows = _aliases(rows[0].cells, header), rows[1:]
    typed = pd.DataFrame([row.cells for row in rows], columns=header, dtype=object)
    lines = [row.line for row in rows]
    del rows  # a list for each row of a large file takes more room than its values
    frame, unclear = numbers.convert(typed, inputs.decimal, separator)
    respelled = {name: typed[name].to_numpy() for name in header if numbers.loses_spelling(typed[name], frame[name])}
    return Table(path.name, frame, lines, unclear, respelled, aliases, guessed)


def _decode(content: bytes, name: str, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess."""
    encoding = encoding or next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    if encoding is None and content[:2000].count(0) > len(content[:2000]) / 4:
        encoding = "utf-16-le" if content[1:2000:2].count(0) > content[0:2000:2].count(0) else "utf-16-be"
    try:
        return content.decode(encoding or "utf-8").lstrip("\ufeff"), False
    except (UnicodeError, LookupError, ValueError) as error:
        if encoding is not None:
            raise GeoautoError(
                f"{name} cannot be read as {encoding}. Give its encoding, or save it as UTF-8."
            ) from error
    notes.note(f"{name} is not UTF-8 and was read as Windows-1252. If its accents look wrong, give its encoding.")
    # Byte by byte, so that one stray character does not garble a file that is otherwise UTF-8.
    text = content.removeprefix(codecs.BOM_UTF8).decode("utf-8", errors="surrogateescape")
    text = re.sub("[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) - 0xDC00]).decode("cp1252", "replace"), text)
    return text, True


def _text_rows(text: str, name: str) -> tuple[list[Row], str]:
    def regularity(separator: str) -> float:
        """Rows of the commonest width. A decimal comma splits rows evenly too, but never the header."""
        rows = [row.cells for row in islice(split(text[:200_000], separator), 500) if any(row.cells)]
        widths = Counter(len(cells) for cells in rows if len(cells) > 1)
        if not widths:
            return 0
        width, count = widths.most_common(1)[0]
        if separator in "\t;|":
            count = widths.total()  # trailing empty cells may be left off
        return count * (0.5 if separator == " " else 1) + 0.5 * (separator != "," and width > 1)

    try:
        declared = re.match(r'"?sep=(.)"?[ \t]*[\r\n]', text)
        separator = declared[1] if declared else max("\t;|, ", key=regularity)
        rows = list(split(text, separator))[bool(declared) :]
    except (csv.Error, TypeError, ValueError) as error:
        raise GeoautoError(f"{name} is not a readable table ({error}). Save it again as .csv.") from error
    if strays := [row.line for row in rows if row.stray]:
        notes.note(f"In {name}, a quote is left open in line {listing(strays)}. It was read as ordinary text.")
    return rows, separator


def _sheet_rows(content: bytes, name: str, sheet: str | None) -> list[Row]:
    try:
        sheets = pd.read_excel(
            io.BytesIO(content), None, header=None, dtype=object, keep_default_na=False, engine="openpyxl"
        )
    except (ValueError, KeyError, OSError, zipfile.BadZipFile) as error:
        raise GeoautoError(f"{name} is not a readable workbook. Save it again as .xlsx or .csv.") from error
    filled = [title for title, cells in sheets.items() if cells.shape[1] > 1] or list(sheets)
    if sheet is not None and sheet not in sheets:
        raise GeoautoError(f"{name} has no sheet {sheet}. {suggestion(sheet, list(sheets))}")
    if sheet is None and len(filled) > 1:
        notes.warn(DataWarning, f"{name} has the sheets {listing(filled)}; the first was read. Choose one with layer.")
    cells = sheets[sheet or filled[0]].to_numpy()
    return [Row(line, [_cell_text(cell) for cell in row]) for line, row in enumerate(cells, 1)]


def _cell_text(cell: str | float | datetime.date | datetime.time | datetime.timedelta) -> str:
    if isinstance(cell, float):
        return "" if pd.isna(cell) else f"{cell:.17e}"  # never mistaken for a group of thousands
    return cell.isoformat().removesuffix("T00:00:00") if isinstance(cell, datetime.date) else trim(str(cell))


def _body(rows: list[Row], name: str) -> tuple[list[str], list[Row]]:
    """The header and the rows of data, without titles, empty rows, repeated headers or footers."""
    rows = [row for row in rows if any(row.cells) and not _is_ruled_line(row.cells)]
    above = _header_row(rows, name)
    header = rows[above].cells
    rows = [row for row in rows[above + 1 :] if row.cells != header]
    end = _end_of_data(rows, header)
    if above or end < len(rows):
        notes.note(
            f"In {name}, {counted(above, 'title line')} and {counted(len(rows) - end, 'footer line')} were skipped."
        )
    rows = [row for row in rows[:end] if not (row.cells[0].startswith("#") and len(row.cells) < len(header))]
    if not rows:
        raise GeoautoError(f"{name} has a header and no rows of data.")
    return _squared(header, rows, name)


def _is_second_header(rows: list[Row]) -> bool:
    """Whether the first row has labels or units, and no number, over columns that hold numbers."""
    first, below = rows[0].cells, [row.cells for row in rows[1:200]]
    if any(map(numbers.is_number, first)):
        return False
    if set(first) == {"", "-"} and first.count("-") > 1:  # numbers without a unit
        return bool(below)
    labelled = 0
    for at, label in enumerate(first):
        values = [cells[at] for cells in below if not numbers.is_mark(cells[at])]
        labelled += not numbers.is_mark(label) and sum(map(numbers.is_number, values)) > 0.8 * len(values)
    return labelled >= (1 if first[0].casefold() in _CENSUS_LABELS else 2)


def _aliases(labels: list[str], header: list[str]) -> dict[str, str]:
    """The second headings that can stand for their columns. Short ones are units, such as m and y."""
    uses = Counter(label.casefold() for label in (*labels, *header))
    pairs = zip(labels, header, strict=True)
    return {label: name for label, name in pairs if len(label) > 2 and uses[label.casefold()] == 1}


def _is_ruled_line(cells: list[str]) -> bool:
    """Whether a row only draws a line across the columns, as under a Markdown header."""
    return len(cells) > 1 and cells[1].endswith(("-", "=", ":")) and all(map(_RULE.fullmatch, cells))


def _end_of_data(rows: list[Row], header: list[str]) -> int:
    """How many rows come before a lone --- and any footers."""
    end = next((at for at, (_, cells, _) in enumerate(rows) if cells[0] == "---" and not any(cells[1:])), len(rows))
    while end and _is_footer(rows[end - 1].cells, header):
        end -= 1
    return end


def _squared(header: list[str], rows: list[Row], name: str) -> tuple[list[str], list[Row]]:
    """Distinct headings, and rows with one cell under each."""
    if all(len(cells) == len(header) + 1 and cells[-1] for _, cells, _ in rows) and all(header):  # R's row names
        header = ["", *header]
    if all(len(cells) == len(header) for _, cells, _ in rows):
        return _unique(header, name), rows
    for line, cells, _ in rows:
        if any(cells[len(header) :]):
            raise GeoautoError(
                f"Line {line} of {name} has {len(cells)} values under {len(header)} headings. "
                "Put quotes around values that hold the separator."
            )
    if short := [line for line, cells, _ in rows if len(cells) < len(header) and header[-1]]:
        notes.warn(DataWarning, f"In {name}, lines {listing(short)} are short; their last values count as missing.")
    return _unique(header, name), [Row(line, (cells + [""] * len(header))[: len(header)]) for line, cells, _ in rows]


def _header_row(rows: list[Row], name: str) -> int:
    """The first row that has a heading over each column that is usually filled."""
    usual = _usual_columns(rows[:1000])
    named = usual[1:] if len(usual) > 2 else usual  # a column of row names has no heading

    def covers(cells: list[str]) -> bool:
        unnamed_first = (
            len(usual) > 2 and len(cells) == usual[-1] and all(cells) and _is_words(cells) and len(cells) > 2
        )
        return all(at < len(cells) and cells[at] for at in named) or unnamed_first

    candidates = [at for at, (_, cells, _) in enumerate(rows[:100]) if covers(cells) and not cells[0].startswith("# ")]
    if not candidates:
        raise GeoautoError(f"Found no row of column names in {name}. Give every column a heading.")
    first = candidates[0]
    for later in candidates[1:3]:  # a title can be as wide as a narrow table
        apart = rows[later].line > rows[first].line + 1 or rows[first].cells[0].endswith(":")
        numbers_follow = not all(_is_words(row.cells) for row in rows[later + 1 : later + 4])
        if apart and _is_words(rows[later].cells) and numbers_follow:
            first = later
    return first


def _usual_columns(rows: list[Row]) -> list[int]:
    """The columns that most rows fill. Rows with a single cell, such as titles, count only if all are so."""
    sample = [cells for _, cells, _ in rows if sum(map(bool, cells)) > 1] or [cells for _, cells, _ in rows]
    filled = Counter(at for cells in sample for at, cell in enumerate(cells) if cell)
    return sorted(at for at, count in filled.items() if count > len(sample) / 2)


def _is_words(cells: list[str]) -> bool:
    return not any(re.match(r"[-+]?[.,]?\d", cell) for cell in cells)


def _is_footer(cells: list[str], header: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return (len(filled) == 1 < len(header) and (_is_words(filled) or " " in filled[0])) or bool(
        _FOOTNOTE.match(filled[0])
    )


def _unique(header: list[str], name: str) -> list[str]:
    names: list[str] = []
    for at, heading in enumerate(header, 1):
        heading = " ".join(heading.split()) or f"column_{at}"
        if heading in names:
            notes.warn(DataWarning, f"{name} has two columns called {heading}; the later one is {heading}_{at} here.")
        while heading in names:
            heading = f"{heading}_{at}"
        names.append(heading)
    return names
