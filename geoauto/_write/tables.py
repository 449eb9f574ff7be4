"""GeoPackages and CSV files."""

import warnings
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import pandas as pd

if TYPE_CHECKING:
    import geopandas


_Cell = TypeVar("_Cell")


def distinct_names(taken: list[str], wanted: list[str]) -> list[str]:
    """The wanted names, numbered where they clash. As in a GeoPackage, letter case makes no difference."""
    seen, names = {name.casefold() for name in taken}, []
    for name in wanted:
        options = (name if not at else f"{name}_{at}" for at in range(len(seen) + 1))
        names.append(next(option for option in options if option.casefold() not in seen))
        seen.add(names[-1].casefold())
    return names


def write_layer(frame: "geopandas.GeoDataFrame", path: Path) -> None:
    """A GeoPackage that keeps the rows in order, and a column named fid as it is."""
    import pyogrio

    geometry = frame.active_geometry_name
    spare = {name: frame[name].to_wkt() for name in frame if name != geometry and str(frame[name].dtype) == "geometry"}
    odd = {
        name: frame[name].astype(str)
        for name in frame
        if frame[name].dtype.kind in "mc" or "period" in str(frame[name].dtype)
    }
    key, shape = distinct_names(list(frame.columns), ["fid", "geom"])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            options = {"layer_options": {"FID": key, "GEOMETRY_NAME": shape}, "dataset_options": {"VERSION": "1.2"}}
            pyogrio.write_dataframe(frame.assign(**spare, **odd), path, layer=path.stem, driver="GPKG", **options)
            whole = pyogrio.read_info(path, force_feature_count=True)["features"] == len(frame)
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise OSError(f"{path.name} could not be written whole") from error
    if not whole:
        raise OSError(f"{path.name} could not be written whole")


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    """A CSV in which no text can be taken for a spreadsheet formula."""

    def inert(cell: _Cell) -> _Cell | str:
        return f"'{cell}" if isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell

    text = {str(name): column.map(inert) for name, column in frame.items() if column.dtype.kind == "O"}
    frame.assign(**text).rename(columns=inert).to_csv(path, index=False, lineterminator="\n")
