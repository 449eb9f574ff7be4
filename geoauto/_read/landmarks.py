"""Set aside the vector layers that a formula measures distances to, so that they are not taken for sites."""

import os
from collections.abc import Collection
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoauto._graph.landmarks import Landmarks
from geoauto._read.crs import read_crs
from geoauto._read.sources import File, Item, find_files
from geoauto._read.table.table import Table, find_name
from geoauto._runtime.errors import GeoautoError

_COLLECTIONS = 4  # shapely's type ids from here on have parts


class SetAside(NamedTuple):
    """The other items, the layers by the formula's names for them, and their files."""

    rest: list[Item]
    landmarks: dict[str, Landmarks]
    paths: list[Path]


def set_aside(items: list[Item], wanted: Collection[str]) -> SetAside:
    """A layer that comes alone gives the sites, even if it is named like one of its columns."""
    found = pick(items, wanted)
    return found if found.rest else SetAside(items, {}, [])


def pick(items: list[Item], wanted: Collection[str]) -> SetAside:
    """A layer goes by the name that it was given, or else by its file's."""
    found = SetAside([], {}, [])
    for item in items:
        files = _files(item) if wanted else []
        if any(_wanted_name(file.name or file.path.stem, wanted) for file in files):
            for file in files:
                name = _wanted_name(file.name or file.path.stem, wanted)
                if name and _take(found, name, _vector_layer(file, name)):
                    found.paths.append(file.path)
                else:
                    found.rest.append(item if len(files) == 1 else Item(file.name, file.path))
        else:
            name = _wanted_name(item.name, wanted) if item.name else None
            if not (name and _take(found, name, _in_memory(item))):
                found.rest.append(item)
    return found


def _files(item: Item) -> list[File]:
    if isinstance(item.source, str | os.PathLike):
        with suppress(GeoautoError):  # the readers will say what is wrong
            return find_files(item.name, item.source)
    return []


def _wanted_name(name: str, wanted: Collection[str]) -> str | None:
    return next((target for target in wanted if find_name(target, [name])), None)


def _in_memory(item: Item) -> Table | None:
    source = item.source
    if isinstance(source, pd.Series) and hasattr(source, "crs"):
        source = source.to_frame("geometry")
    return Table.of_frame(str(item.name), source) if isinstance(source, pd.DataFrame) else None


def _vector_layer(file: File, name: str) -> Table | None:
    """Of several layers in a file, the one with that name."""
    from geoauto._read.table.vector_files import read_layer

    if file.band is not None:
        return None
    with suppress(GeoautoError):
        return read_layer(file.path, name, None)
    try:
        return read_layer(file.path, None, None)
    except GeoautoError as error:
        if "--layer" in str(error):
            choices = str(error).partition(" Choose")[0]
            raise GeoautoError(
                f"{choices} Call it after the one to measure to, as in LAYER={file.path.name}."
            ) from error
    return None


def _take(found: SetAside, name: str, table: Table | None) -> bool:
    if table is None or table.geometry_name is None:
        return False
    if name in found.landmarks:
        raise GeoautoError(f"Two vector layers are called {name}. Leave one out, or name them as NAME=path.")
    found.landmarks[name] = _landmarks(table)
    return True


def _landmarks(table: Table) -> Landmarks:
    import shapely

    shapes = shapely.force_2d(np.array(table.frame.geometry.array, object))
    shapes = shapely.make_valid(shapes[np.isfinite(shapely.bounds(shapes)).all(axis=1)])
    while (shapely.get_type_id(shapes) >= _COLLECTIONS).any():
        shapes = shapely.get_parts(shapes)
    shapes = shapes[~shapely.is_empty(shapes)]
    if not len(shapes):
        raise GeoautoError(f"{table.origin} has no shapes to measure a distance to. Check its filter or selection.")
    crs = read_crs(table.frame.crs)
    if crs is not None and crs.is_geographic and np.abs(shapely.bounds(shapes)[:, 1::2]).max() > 100:
        raise GeoautoError(
            f"The CRS of {table.origin} is in degrees ({crs.name}), but its coordinates are not. "
            "Save it with its true CRS."
        )
    return Landmarks(table.origin, shapes, crs)
