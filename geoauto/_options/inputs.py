"""How to read the data. Each field is a keyword of `fit` and a flag of the command line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, TypeAlias

from geoauto._options.choices import RESAMPLINGS, Resampling
from geoauto._runtime.errors import GeoautoError, require_choice
from geoauto._runtime.saved import JsonObject

if TYPE_CHECKING:
    import pyproj

Crs: TypeAlias = "str | int | pyproj.CRS"


def _help(text: str) -> dict[str, str]:
    return {"help": text}


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """How files are read and combined. `geoauto.fit` takes the same names as keywords.

    Parameters
    ----------
    time, unit
        The dimension or column of time ("band" for a stack), and the column of ids.
    join
        "LAYER_KEY=TABLE_KEY", or one name for both, to join tables to a layer.
    xy, crs
        A table's east and north columns, and the CRS of those or of data that lack one.
    layer
        The layer of a GeoPackage, or the sheet of a workbook.
    resample
        How to warp rasters on other grids onto the response's.
    nodata
        Each variable's missing value; None clears its tag.
    absences
        Cells without a survey point are absences, not missing.
    encoding, decimal
        Of tables, where they cannot be detected.

    Examples
    --------
    >>> inputs = geoauto.Inputs(unit="FIPS")
    >>> geoauto.neighbors("sample_data/nc_sids/sids2.shp", inputs=inputs).ids[0]
    '37009'
    """

    time: str | None = field(default=None, metadata=_help("The time dimension or column; band for a stack of bands."))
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
    nodata: Mapping[str, float | None] | None = field(
        default=None, metadata=_help("NAME=VALUE: a variable's missing value; none clears its tag.")
    )
    absences: bool = field(default=False, metadata=_help("Cells without a survey point are absences, not missing."))
    encoding: str | None = field(
        default=None, metadata=_help("The text encoding of tables and shapefiles, where it is not detected.")
    )
    decimal: str | None = field(default=None, metadata=_help("The decimal mark of tables, where it is ambiguous."))

    def __post_init__(self) -> None:
        if self.resample is not None:
            require_choice("resample", self.resample, RESAMPLINGS)
        if self.decimal is not None:
            require_choice("decimal", self.decimal, (".", ","))
        if self.xy is not None and (not isinstance(self.xy, list | tuple) or len({*map(str, self.xy)}) != 2):
            raise GeoautoError(f'xy must name two columns, as in ("lon", "lat"), not {self.xy!r}.')
        if self.join is not None and not (isinstance(self.join, str) or len(self.join) == 2):
            raise GeoautoError(f'join must name the two keys, as in "GEOID=fips", not {self.join!r}.')
        if self.nodata is not None:
            try:
                nodata = {name: None if value is None else float(value) for name, value in self.nodata.items()}
            except (AttributeError, TypeError, ValueError) as error:
                raise GeoautoError('nodata must map variables to numbers or None, as in {"slope": -9999}.') from error
            object.__setattr__(self, "nodata", nodata)


def join_keys(inputs: Inputs) -> tuple[str, str]:
    """The layer's key and the table's."""
    assert inputs.join is not None
    keys = inputs.join.split("=", 1) if isinstance(inputs.join, str) else inputs.join
    return keys[0].strip(), keys[-1].strip()


def nodata_of(inputs: Inputs, name: str, tag: float | None = None) -> float | None:
    """A variable's missing value: the user's, in whatever letter case, else its own tag."""
    given = {key.casefold().replace(" ", "_"): value for key, value in (inputs.nodata or {}).items()}
    return (inputs.nodata or {}).get(name, given.get(name.casefold().replace(" ", "_"), tag))


def options_given(inputs: Inputs) -> JsonObject:
    """The options that are not at their defaults."""
    values = {option.name: getattr(inputs, option.name) for option in fields(inputs)}
    return {name: value for name, value in values.items() if value is not None and value is not False}
