"""A table of the user's, and its columns as variables."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from geoauto._formula.design import plain
from geoauto._formula.expression import Column, Level
from geoauto._options.inputs import Inputs, MissingCodes, missing_codes
from geoauto._read.request import Request
from geoauto._read.table import numbers
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, counted, listing, suggestion

_NO_CODES = MissingCodes()


def find_name(name: str, known: Collection[str]) -> str | None:
    """The name itself, or the only one that differs from it in letter case or in spaces for underscores."""
    if name in known:
        return name
    alike = [other for other in known if other.casefold().replace(" ", "_") == name.casefold().replace(" ", "_")]
    return alike[0] if len(alike) == 1 else None


@dataclass(frozen=True, eq=False)
class Table:
    """A frame, and what its file said that a frame cannot hold.

    `lines` are the rows' places in the file. `unclear` columns have a decimal mark that reads two ways. `typed` has
    the text of numeric columns that may be codes, and `aliases` the names from a second row of headings. `settled`
    variables have been read already. `left_out` tells of variables that the source has and the frame lacks.
    `remedy_for_repeats` replaces the usual advice on several rows for one place, where time and collapse do not apply.
    """

    origin: str
    frame: pd.DataFrame
    lines: Sequence[int] | None = None
    unclear: dict[str, str] = field(default_factory=dict)
    typed: dict[str, np.ndarray] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    encoding_is_a_guess: bool = False
    settled: dict[str, Column] = field(default_factory=dict)
    left_out: str = ""
    remedy_for_repeats: str = ""

    @classmethod
    def of_frame(cls, origin: str, frame: pd.DataFrame) -> "Table":
        if frame.columns.has_duplicates:
            raise GeoautoError(
                f"{origin} repeats the columns {listing(frame.columns[frame.columns.duplicated()])}. Rename them."
            )
        if frame.empty and not len(frame):
            raise GeoautoError(f"{origin} has no rows. Check its filter or selection.")
        return cls(origin, frame.rename(columns=str))

    @property
    def geometry_name(self) -> str | None:
        return getattr(self.frame, "active_geometry_name", None)

    @property
    def names(self) -> list[str]:
        levels = [name for name in self.frame.index.names if isinstance(name, str) and name not in self.frame]
        return [name for name in self.frame.columns if name != self.geometry_name] + levels + list(self.aliases)

    @property
    def naming_hint(self) -> str:
        """Why a name that the user can see elsewhere may not be found here."""
        if self.encoding_is_a_guess and not "".join(self.names).isascii():
            return f" If the names of {self.origin} look garbled, give its encoding, as in --encoding gbk."
        return self.left_out and f" {self.left_out}"

    def rows(self, positions: np.ndarray) -> str:
        """Some rows as the user would find them."""
        if self.lines is None:
            return f"row {listing(self.frame.index[positions])}"
        return f"line {listing(np.asarray(self.lines)[positions])}"

    def column_name(self, name: str) -> str:
        found = find_name(name, self.names)
        if found is None:
            raise GeoautoError(f"{self.origin} has no column {name}. {suggestion(name, self.names)}{self.naming_hint}")
        return self.aliases.get(found, found)

    def raw(self, name: str) -> pd.Series:
        """A column as it is."""
        found = self.column_name(name)
        return self.frame[found] if found in self.frame else self.frame.index.get_level_values(found).to_series()

    def as_typed(self, name: str) -> pd.Series:
        """A column as its file spelled it."""
        column = self.raw(name)
        if column.name not in self.typed:
            return column
        return pd.Series(self.typed[str(column.name)], column.index, object, column.name).mask(column.isna())

    def codes(self, name: str) -> pd.Series:
        """A column of ids or classes: as typed, if numbers would confuse two of them."""
        column = self.raw(name)
        if column.name not in self.typed:
            return column
        typed = self.as_typed(name)
        if not _are_confused(typed.dropna(), column.dropna().to_numpy()):
            return column
        notes.note(f"{name} has codes that are equal as numbers, as 1.1 and 1.10 are. They were kept apart, as text.")
        return typed

    def suppressed(self, name: str, missing: MissingCodes = _NO_CODES) -> np.ndarray:
        """Which cells say that their count was withheld for being small."""
        cells = _without(self.raw(name), missing).astype(object).map(_tidy)
        return cells.isin([cell for cell in cells.unique() if numbers.is_suppressed(cell)]).to_numpy()

    def requested(self, name: str, request: Request, inputs: Inputs) -> Column:
        """A variable as the formula uses it."""
        as_class = name in request.classes
        if name not in self.settled and not isinstance(self.raw(name).dtype, pd.CategoricalDtype):
            as_class = as_class and not request.compares_with_number(name)
        return self.variable(name, as_class, missing_codes(inputs, name))

    def variable(self, name: str, as_class: bool = False, missing: MissingCodes = _NO_CODES) -> Column:
        """A column as float64 with NaN for missing, or as a pandas.Categorical if it is text."""
        if name in self.settled:
            return self.settled[name]
        column = self.raw(name)
        if as_class and column.name in self.typed and _are_codes(typed := self.as_typed(name), column):
            return pd.Categorical(_without(typed, missing).map(_without_zero_fraction, "ignore").to_numpy(object))
        if not pd.api.types.is_numeric_dtype(column):
            column = _without(column, missing)
        if column.name in self.unclear:
            raise GeoautoError(
                f"{name} in {self.origin} has values like {self.unclear[str(column.name)]}, where the mark may be for "
                "decimals or thousands. Say which with --decimal , or --decimal ."
            )
        if isinstance(column.dtype, pd.CategoricalDtype):
            numeric = pd.api.types.is_numeric_dtype(column.cat.categories) or column.cat.categories.dtype == bool
            if not (numeric and as_class):
                return pd.Categorical(column.cat.rename_categories(_class_name))
            column = column.astype(np.float64)
        if column.dtype.kind in "mMc":
            raise GeoautoError(f"{name} holds {column.dtype} values. Turn it into plain numbers, or name it with time.")
        values: Column
        if pd.api.types.is_numeric_dtype(column) or pd.api.types.infer_dtype(column) == "boolean":
            values = column.astype("Float64").to_numpy(np.float64, na_value=np.nan)
        else:
            values = self._from_text(name, column, as_class, missing.clears)
            if isinstance(values, pd.Categorical):
                return values
        if np.isinf(values).any():
            raise GeoautoError(
                f"{name} is infinite in {self.rows(np.isinf(values))} of {self.origin}. Correct or blank it."
            )
        absent = np.isin(values, missing.numbers)
        if not missing.clears and (coded := np.isin(values, numbers.CENSUS_CODES)).any():
            notes.note(f"In {name}, the Census Bureau's code {values[coded][0]:.0f} and its like count as missing.")
            absent |= coded
        return np.where(absent, np.nan, values)

    def _from_text(self, name: str, column: pd.Series, as_class: bool, keeps_marks: bool) -> Column:
        """Text as numbers if every cell is a number or a blank, else as classes. Mostly numbers is an error."""
        text = pd.Categorical(column.astype(object).map(_tidy))
        cells = pd.Series(text.categories, dtype=object)
        counts = np.bincount(text.codes, minlength=len(cells))
        folded = cells.map(str.casefold)
        withheld = np.array([bool(numbers.WITHHELD.fullmatch(cell)) for cell in cells])
        bare, suffixes = zip(*map(numbers.without_suffix, cells), strict=True)
        percent = np.array(["%" in suffix for suffix in suffixes])
        flagged = np.array([bool(suffix) for suffix in suffixes]) & ~percent
        values = np.array([numbers.to_number(cell) for cell in bare])
        known = ~np.isnan(values)
        strange = ~known & ~withheld & ~folded.isin(numbers.NUMERIC_BLANKS).to_numpy()
        if withheld.any():
            notes.warn(
                DataWarning,
                f"{name} is marked {listing(cells[withheld], 3)} in {counted(counts[withheld].sum(), 'row')}, "
                "which count as missing. Suppression depends on the outcome, so dropping these rows can bias the fit.",
            )
        has_digits = cells.str.fullmatch(r"\W*\d[\d.,' ]*\W*").to_numpy(bool)
        are_codes = as_class and (
            cells.str.match(r"0\d").any() or flagged.any() or _are_codes(cells[known], pd.Series(values[known]))
        )
        mixes_units = percent.any() and (known & ~percent).any()
        if not strange.any() and not are_codes and not mixes_units:
            if percent.any():
                notes.note(f"{name} was read in per cent, so 12% is 12.")
            if flagged.any():
                notes.warn(
                    DataWarning,
                    f"{name} has flags beside its numbers, as in {listing(cells[flagged], 3)}. The numbers were used "
                    f"and the flags ignored. Write C({name}) if these are classes.",
                )
            return values[text.codes]
        if not as_class and counts[known | has_digits].sum() >= 0.5 * counts[known | strange].sum():
            odd = strange if strange.any() else percent
            raise GeoautoError(
                f"{name} holds numbers, "
                f"but {self.rows(odd[text.codes])} of {self.origin} has {listing(cells[odd], 3)}. "
                f'Correct it, give --nodata "{name}={cells[odd].iloc[0]}" if that means missing, '
                f"or write C({name}) if these are classes."
            )
        with_units = cells.str.fullmatch(r"\W?[-+]?\d[\d.,]* ?[^\d\s]{1,4}").to_numpy(bool)
        if not as_class and counts[known | with_units].sum() > 0.5 * counts[known | strange].sum():
            notes.warn(
                DataWarning,
                f"{name} has numbers with units or flags, as in {listing(cells[with_units], 3)}, and was read as "
                f"classes. Keep only the numbers if it is a quantity, or write C({name}) if it is not.",
            )
        if not keeps_marks and "NA" in text.categories and cells[strange].str.fullmatch("[A-Z]{2}").any():
            notes.warn(DataWarning, f"NA in {name} was read as missing. If it is a class, give --nodata {name}=none.")
        blank = folded.isin([""] if keeps_marks else numbers.BLANKS).to_numpy()
        text = text.remove_categories(text.categories[withheld | blank])
        return _merge_spellings(name, text)


def _without(column: pd.Series, missing: MissingCodes) -> pd.Series:
    """A column of text with the user's codes for missing blanked."""
    if not missing.numbers and not missing.words:
        return column
    cells = column.astype(object).map(_tidy)
    is_word = cells.map(str.casefold).isin([_tidy(word).casefold() for word in missing.words])
    return column.mask(is_word | cells.map(numbers.to_number).isin(missing.numbers))


def _without_zero_fraction(cell: str) -> str:
    return re.sub(r"[.,]0*$", "", cell)


def _are_codes(cells: pd.Series, values: pd.Series) -> bool:
    """Whether numbers would spoil these classes. A lone 1.10 counts, as the model may know a 1.1 too."""
    cells, values = cells.dropna().drop_duplicates(), values.dropna()
    return bool(cells.str.fullmatch(r"\d+[.,]\d*[1-9]0+").any()) or _are_confused(cells, values.to_numpy())


def _are_confused(cells: pd.Series, values: np.ndarray) -> bool:
    """Whether different codes are one number, as 1.1 and 1.10 are. 1 and 1.0 are one code."""
    return len(set(map(_without_zero_fraction, cells))) > len(set(values))


def _class_name(level: Level) -> Level:
    """Whole numbers stay numbers; any other class becomes text."""
    level = plain(level)
    return level if type(level) is int else str(level)


def _tidy(cell: Any) -> str:
    """A cell as text with single spaces, and "" if it is missing."""
    return "" if np.ndim(cell) == 0 and pd.isna(cell) else " ".join(str(cell).split())


def _merge_spellings(name: str, text: pd.Categorical) -> pd.Categorical:
    """Classes that differ only in letter case are one, unless they are short codes such as Bs and BS."""
    usual: dict[str, str] = {}
    for cell in text.value_counts().sort_values(ascending=False, kind="stable").index:
        usual.setdefault(cell.casefold() if len(cell) > 3 else cell, cell)
    if len(usual) == len(text.categories):
        return text
    notes.note(f"Classes of {name} that differ only in letter case were merged.")
    return pd.Categorical(pd.Series(text).astype(object).map(lambda cell: usual.get(cell.casefold(), cell), "ignore"))
