"""A table of the user's, and its columns as variables."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from geoauto._formula.design import plain
from geoauto._formula.expression import Column, Level
from geoauto._read.table import numbers
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, counted, listing, suggestion


def find_name(name: str, known: Collection[str]) -> str | None:
    """The name itself, or the only one that differs from it in letter case or in spaces for underscores."""
    if name in known:
        return name
    alike = [other for other in known if other.casefold().replace(" ", "_") == name.casefold().replace(" ", "_")]
    return alike[0] if len(alike) == 1 else None


@dataclass(frozen=True, eq=False)
class Table:
    """`lines` are the rows' places in the file. `unclear` columns have a decimal mark that reads two ways."""

    origin: str
    frame: pd.DataFrame
    lines: Sequence[int] | None = None
    unclear: dict[str, str] = field(default_factory=dict)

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
        return [name for name in self.frame.columns if name != self.geometry_name] + levels

    def rows(self, positions: np.ndarray) -> str:
        """Some rows as the user would find them."""
        if self.lines is None:
            return f"row {listing(self.frame.index[positions])}"
        return f"line {listing(np.asarray(self.lines)[positions])}"

    def raw(self, name: str) -> pd.Series:
        """A column as it is."""
        found = find_name(name, self.names)
        if found is None:
            raise GeoautoError(f"{self.origin} has no column {name}. {suggestion(name, self.names)}")
        return self.frame[found] if found in self.frame else self.frame.index.get_level_values(found).to_series()

    def variable(self, name: str, as_class: bool = False, nodata: float | None = None) -> Column:
        """A column as float64 with NaN for missing, or as a pandas.Categorical if it is text."""
        column = self.raw(name)
        if nodata is not None and not pd.api.types.is_numeric_dtype(column):
            column = column.mask(pd.to_numeric(column.astype(object), errors="coerce") == nodata)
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
            values = self._from_text(name, column, as_class)
            if isinstance(values, pd.Categorical):
                return values
        if np.isinf(values).any():
            raise GeoautoError(
                f"{name} is infinite in {self.rows(np.isinf(values))} of {self.origin}. Correct or blank it."
            )
        return values if nodata is None else np.where(values == nodata, np.nan, values)

    def _from_text(self, name: str, column: pd.Series, as_class: bool) -> Column:
        """Text as numbers if every cell is a number or a blank, else as classes. Mostly numbers is an error."""
        text = pd.Categorical(column.astype(object).map(_tidy))
        cells = pd.Series(text.categories, dtype=object)
        counts = np.bincount(text.codes, minlength=len(cells))
        folded = cells.map(str.casefold)
        withheld = folded.str.contains(r"suppressed|unreliable|^\*+$").to_numpy(bool)
        percent = cells.str.endswith("%").to_numpy(bool)
        values = np.array([numbers.to_number(cell.removesuffix("%").strip()) for cell in cells])
        known = ~np.isnan(values)
        strange = ~known & ~withheld & ~folded.isin(numbers.NUMERIC_BLANKS).to_numpy()
        if withheld.any():
            notes.warn(
                DataWarning,
                f"{name} is marked {listing(cells[withheld], 3)} in {counted(counts[withheld].sum(), 'row')}, "
                "which count as missing. Suppression depends on the outcome, so dropping these rows can bias the fit.",
            )
        has_digits = cells.str.fullmatch(r"\W*\d[\d.,' ]*\W*").to_numpy(bool)
        are_codes = as_class and cells.str.match(r"0\d").any()
        mixes_units = percent.any() and (known & ~percent).any()
        if not strange.any() and not are_codes and not mixes_units:
            if percent.any():
                notes.note(f"{name} was read in per cent, so 12% is 12.")
            return values[text.codes]
        if not as_class and counts[known | has_digits].sum() >= 0.5 * counts[known | strange].sum():
            odd = strange if strange.any() else percent
            raise GeoautoError(
                f"{name} holds numbers, "
                f"but {self.rows(odd[text.codes])} of {self.origin} has {listing(cells[odd], 3)}. "
                f"Correct or blank it, or write C({name}) if these are classes."
            )
        if "NA" in text.categories and cells[strange].str.fullmatch("[A-Z]{2}").any():
            notes.warn(DataWarning, f"NA in {name} was read as missing. If it is a class like the others, rename it.")
        text = text.remove_categories(text.categories[withheld | folded.isin(numbers.BLANKS).to_numpy()])
        return _merge_spellings(name, text)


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
