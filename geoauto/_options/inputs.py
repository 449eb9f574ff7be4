"""How to read the data. Each field is a keyword of `fit` and a flag of the command line."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

from geoauto._options.choices import RESAMPLINGS
from geoauto._runtime.errors import GeoautoError, require_choice


def _option(help: str, default: Any = None) -> Any:
    return field(default=default, metadata={"help": help})


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """How files are read and combined. `geoauto.fit` takes the same names as keywords."""

    time: str | None = _option("The time dimension or column; band for a stack of bands.")
    unit: str | None = _option("The column of ids, for a long table or for your own weights.")
    join: str | tuple[str, str] | None = _option("LAYER_KEY=TABLE_KEY, or one name for both: join tables to the layer.")
    xy: Sequence[str] | None = _option("A table's east and north columns; write -Y for one that counts southwards.")
    crs: Any = _option("The CRS of the xy columns, or of data that lack one.")
    layer: str | None = _option("The layer of a GeoPackage, or the sheet of a workbook.")
    resample: str | None = _option("Warp rasters on other grids onto the response's. Classes go by nearest or mode.")
    nodata: Mapping[str, float | None] | None = _option("NAME=VALUE: a variable's missing value; none clears its tag.")
    absences: bool = _option("Cells without a survey point are absences, not missing.", False)
    encoding: str | None = _option("The text encoding of tables and shapefiles, where it is not detected.")
    decimal: str | None = _option("The decimal mark of tables, where it is ambiguous.")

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


def options_given(inputs: Inputs) -> dict[str, Any]:
    """The options that are not at their defaults."""
    values = {option.name: getattr(inputs, option.name) for option in fields(inputs)}
    return {name: value for name, value in values.items() if value is not None and value is not False}
