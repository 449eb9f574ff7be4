"""How to read the data. Each field is a keyword of `fit` and a flag of the command line."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from geoauto._options.choices import RESAMPLINGS, Resampling
from geoauto._options.dated_names import series_names
from geoauto._runtime.errors import GeoautoError, require_choice
from geoauto._runtime.saved import JsonObject

if TYPE_CHECKING:
    import pyproj

Code = float | str | None
Nodata = Mapping[str, Code | Sequence[Code]]
Crs: TypeAlias = "str | int | pyproj.CRS"


_NODATA_FORM = 'nodata must map variables to a code, a list of codes or None, as in {"slope": [-9999, "n.d."]}.'


def _help(text: str) -> dict[str, str]:
    return {"help": text}


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """How files are read and combined. `geoauto.fit` takes the same names as keywords.

    Parameters
    ----------
    time, unit
        The dimension or column of time ("band" for a stack), and the column of ids. A name that the data lack, such as
        "year", reads files or columns like cover_1985 and cover_1991 as the slices of cover.
    even_steps
        Take each interval between slices as one step, whatever its length.
    join
        "LAYER_KEY=TABLE_KEY", or one name for both, to join tables to a layer. A key may be several columns, as in
        "state,county".
    xy, crs
        A table's east and north columns, and the CRS of those or of data that lack one.
    layer
        The layer of a GeoPackage, or the sheet of a workbook.
    resample
        How to warp rasters on other grids onto the response's.
    nodata
        For each variable, a number or word that means missing, or a list of them. None clears the file's own code.
    absences
        Cells without a survey point are absences, not missing.
    collapse
        Make one site of the rows at each place. It is yes if any row is, and `visits` counts them.
    encoding, decimal
        Of tables, where they cannot be detected.

    Examples
    --------
    >>> inputs = geoauto.Inputs(unit="FIPS")
    >>> geoauto.neighbors("sample_data/nc_sids/sids2.shp", inputs=inputs).ids[0]
    '37009'
    """

    time: str | None = field(
        default=None,
        metadata=_help("The time dimension or column; band for a stack; year for dated files or columns."),
    )
    even_steps: bool = field(default=False, metadata=_help("Take each interval between slices as one step."))
    unit: str | None = field(
        default=None, metadata=_help("The column of ids, for a long table or for your own weights.")
    )
    join: str | tuple[str, str] | None = field(
        default=None, metadata=_help("LAYER_KEY=TABLE_KEY, or one name for both: join tables to the layer.")
    )
    xy: Sequence[str] | None = field(
        default=None, metadata=_help("A table's east and north columns; write -Y for one that counts southwards.")
    )
    crs: "Crs | None" = field(default=None, metadata=_help("The CRS of the xy columns, or of data that lack one."))
    layer: str | None = field(default=None, metadata=_help("The layer of a GeoPackage, or the sheet of a workbook."))
    resample: Resampling | None = field(
        default=None, metadata=_help("Warp rasters on other grids onto the response's. Classes go by nearest or mode.")
    )
    nodata: Nodata | None = field(
        default=None,
        metadata=_help("NAME=VALUE,...: more codes for missing in a variable; none clears its file's own."),
    )
    absences: bool = field(default=False, metadata=_help("Cells without a survey point are absences, not missing."))
    encoding: str | None = field(
        default=None, metadata=_help("The text encoding of tables and shapefiles, where it is not detected.")
    )
    decimal: str | None = field(default=None, metadata=_help("The decimal mark of tables, where it is ambiguous."))
    collapse: bool = field(
        default=False,
        metadata=_help("Make one site of rows at the same place: yes if any is, with their number as visits."),
    )

    def __post_init__(self) -> None:
        if self.resample is not None:
            require_choice("resample", self.resample, RESAMPLINGS)
        if self.decimal is not None:
            require_choice("decimal", self.decimal, (".", ","))
        if self.xy is not None and (not isinstance(self.xy, list | tuple) or len({*map(str, self.xy)}) != 2):
            raise GeoautoError(f'xy must name two columns, as in ("lon", "lat"), not {self.xy!r}.')
        if self.join is not None and not _names_keys(self.join):
            raise GeoautoError(
                f'join must name the two keys, as in "GEOID=fips" or "GEOID=state,county", not {self.join!r}.'
            )
        if self.nodata is not None:
            if not isinstance(self.nodata, Mapping):
                raise GeoautoError(_NODATA_FORM)
            object.__setattr__(self, "nodata", {str(name): _codes(value) for name, value in self.nodata.items()})


def _codes(value: Code | Sequence[Code]) -> Code | list[Code]:
    """Codes as JSON holds them. Text that spells a number is that number."""
    if value is None:
        return None
    if isinstance(value, Iterable) and not isinstance(value, str):
        codes = [_codes(item) for item in value]
        if any(isinstance(code, list) for code in codes):
            raise GeoautoError(_NODATA_FORM)
        return [code for code in codes if not isinstance(code, list)]
    try:
        return float(value)
    except ValueError:
        return str(value).strip()
    except TypeError as error:
        raise GeoautoError(_NODATA_FORM) from error


def _names_keys(join: str | tuple[str, str]) -> bool:
    keys = join.split("=", 1) if isinstance(join, str) else join
    if not isinstance(keys, list | tuple) or not (isinstance(join, str) or len(keys) == 2):
        return False
    return all(isinstance(key, str) and all(name.strip() for name in key.split(",")) for key in keys)


def join_keys(inputs: Inputs) -> tuple[str, str]:
    """The layer's key and the table's. Either may list several columns, with commas."""
    assert inputs.join is not None
    keys = inputs.join.split("=", 1) if isinstance(inputs.join, str) else inputs.join
    return keys[0].strip(), keys[-1].strip()


class MissingCodes(NamedTuple):
    """The user's codes for missing in one variable. They add to the file's own, unless the user `clears` those."""

    numbers: tuple[float, ...] = ()
    words: tuple[str, ...] = ()
    clears: bool = False


def missing_codes(inputs: Inputs, name: str) -> MissingCodes:
    """The variable may be named in another letter case, or with spaces for underscores, or by its series."""
    given = inputs.nodata or {}
    loosely = {key.casefold().replace(" ", "_"): value for key, value in given.items()}
    keys = [key.casefold().replace(" ", "_") for key in (name, *(series_names(name) if inputs.time else ()))]
    value = given.get(name, next((loosely[key] for key in keys if key in loosely), []))
    codes = value if isinstance(value, list) else [value]
    numbers = tuple(code for code in codes if isinstance(code, float))
    return MissingCodes(numbers, tuple(code for code in codes if isinstance(code, str)), None in codes)


def options_given(inputs: Inputs) -> JsonObject:
    """The options that are not at their defaults."""
    values = {option.name: getattr(inputs, option.name) for option in fields(inputs)}
    return {name: value for name, value in values.items() if value is not None and value is not False}
