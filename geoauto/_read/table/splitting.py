"""Lines of text into rows of cells, without letting a stray quote swallow the rows after it."""

import csv
import io
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

_INVISIBLE = " \t\r\n\xa0\ufeff\u200b\x1a"


class Row(NamedTuple):
    """The cells of one row as text, and its line number in the file. A `stray` quote in it was taken as text."""

    line: int
    cells: list[str]
    stray: bool = False


def trim(cell: str) -> str:
    cell = cell.strip(_INVISIBLE)
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell  # how Excel is made to keep zeros


def split(text: str, separator: str) -> Iterator[Row]:
    splitter = _Splitter(text, separator)
    at, longest = 0, 0 if separator in ' "' else csv.field_size_limit()
    while at < len(splitter.lines):
        line = splitter.lines[at]
        if 1 < len(line) < longest and '"' not in line:  # as most are, and far quicker to split
            at += 1
            yield Row(at, [cell.strip(_INVISIBLE) for cell in line.split(separator)])
            continue
        cells, end = splitter.record(at)
        stray = cells is None
        if cells is None:
            cells, end = splitter.literally(at), at + 1
        yield Row(end, [trim(cell) for cell in cells], stray)
        at = end


class _Splitter:
    """The lines of a file, and the number of cells that most of them have."""

    def __init__(self, text: str, separator: str) -> None:
        self.lines = io.StringIO(text, newline=None).readlines()
        self.separator = separator
        self.skips_spaces = separator != "\t"
        widths = Counter(self._width(line) for line in self.lines[:500] if line.strip())
        self.width = max(widths, key=lambda width: (width > 1, widths[width]), default=0)

    def record(self, at: int) -> tuple[list[str] | None, int]:
        """The cells of the row that starts at a line, and where it ends. No cells if it has a stray quote."""
        # One line more, which only a quote that is never closed will reach.
        lines = (self.lines[line] if line < len(self.lines) else "" for line in range(at, len(self.lines) + 1))
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=self.skips_spaces)
        try:
            cells = next(reader)
        except csv.Error:  # the cell has outgrown any real one
            return None, at + 1
        end = at + reader.line_num
        if end == at + 1:
            swallows_cells = len(cells) < self.width == len(self.literally(at)) and not self._is_well_quoted(at)
            return None if swallows_cells else cells, end
        return None if end > len(self.lines) or self._swallows_rows(at, end) else cells, end

    def literally(self, at: int) -> list[str]:
        """The cells of one line, split at every separator."""
        reader = csv.reader(
            [self.lines[at]], delimiter=self.separator, skipinitialspace=self.skips_spaces, quoting=csv.QUOTE_NONE
        )
        return [trim(cell).strip('"') for cell in next(reader)]

    def _width(self, line: str) -> int:
        return len(next(csv.reader([line], delimiter=self.separator, skipinitialspace=self.skips_spaces)))

    def _is_well_quoted(self, at: int) -> bool:
        try:
            next(csv.reader([self.lines[at]], delimiter=self.separator, strict=True))
        except csv.Error:
            return False
        return True

    def _swallows_rows(self, at: int, end: int) -> bool:
        """A real cell of several lines is prose. This one holds lines that are whole rows by themselves."""
        lines = [line for line in range(at, end) if self.lines[line].strip()]
        whole = sum(self.width in (len(self.literally(line)), self._width(self.lines[line])) for line in lines)
        return whole > 1 and whole > len(lines) / 2
