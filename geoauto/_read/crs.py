"""Reading a CRS, and telling whether two are the same."""

from typing import TYPE_CHECKING, TypeAlias

from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError

if TYPE_CHECKING:
    import pandas as pd
    import pyproj
    import rasterio.crs

CrsLike: TypeAlias = "str | int | pyproj.CRS | rasterio.crs.CRS"

_PLACEHOLDERS = ("undefined geographic srs", "undefined cartesian srs", "undefined srs")
_LARGEST_ANGLE = 720


def read_crs(crs: "CrsLike | None") -> "pyproj.CRS | None":
    """The CRS, or None where it is absent, empty or a placeholder."""
    if crs is None or (hasattr(crs, "to_wkt") and not crs.to_wkt()):
        return None
    import pyproj

    try:
        crs = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError as error:
        raise GeoautoError(f"Cannot read the CRS {crs!r}. Give a code such as EPSG:4326.") from error
    # A GeoPackage spells "no CRS" as one of these, and GDAL presents the first as degrees.
    return None if crs.name.lower().replace("_", " ").removeprefix("gcs ") in _PLACEHOLDERS else crs


def same_crs(one: CrsLike, other: CrsLike) -> bool:
    """Equal, or two spellings of one registered system, as an ESRI .prj is."""
    import pyproj

    first, second = pyproj.CRS(one), pyproj.CRS(other)
    return first.equals(second, ignore_axis_order=True) or (first.to_authority() or 0) == second.to_authority()


def settle_crs(own: "CrsLike | None", given: "CrsLike | None") -> "pyproj.CRS | None":
    """The data's CRS, else the user's. They must not disagree."""
    own, given = read_crs(own), read_crs(given)
    if own is not None and given is not None and not same_crs(own, given):
        raise GeoautoError(
            f"The data are in {own.name}, so crs cannot make them {given.name}. Leave crs out, or reproject."
        )
    return own or given


def crs_of_features(frame: "pd.DataFrame", given: "CrsLike | None") -> "pyproj.CRS | None":
    """The CRS of a layer. One in degrees gives way if the coordinates cannot be: GeoJSON claims it by default."""
    own = read_crs(frame.crs)
    typical = frame.geometry.bounds.abs().median().max()
    if own is None or not own.is_geographic or not typical > _LARGEST_ANGLE:
        return settle_crs(own, given)
    problem = f"The layer's CRS is in degrees ({own.name}), but its coordinates are near {typical:,.0f}."
    if given is None:
        raise GeoautoError(f"{problem} Give its true CRS with --crs.")
    notes.note(f"{problem} The given crs was used.")
    return read_crs(given)
