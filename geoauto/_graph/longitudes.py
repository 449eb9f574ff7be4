"""Coordinates that come round again: angular units, the turn of the globe, and moving points between CRSs."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from geoauto._runtime import notes

if TYPE_CHECKING:
    import pyproj


def degrees_per_unit(crs: "pyproj.CRS") -> float:
    """Of a geographic CRS: 1 for degrees, 0.9 for grads."""
    return round(float(np.degrees(crs.axis_info[0].unit_conversion_factor)), 10)


@lru_cache(maxsize=16)
def full_turn(crs: "pyproj.CRS | None") -> float | None:
    """The step in x that goes once around the globe, in a geographic CRS or a cylindrical one such as Mercator."""
    if crs is None or not (crs.is_geographic or crs.is_projected):
        return None
    if crs.is_geographic:
        return 360 / degrees_per_unit(crs)
    from pyproj.exceptions import ProjError

    assert crs.geodetic_crs is not None
    probes = np.array([(x + step, y) for x, y in ((11, 0), (71, 50), (-101, -30)) for step in (0, 0.5)])
    try:
        x = _transformed(probes, crs.geodetic_crs, crs)[:, 0]
    except ProjError:  # a projection that PROJ can name but not compute
        return None
    if not np.isfinite(x).all():
        return None
    steps = np.abs(x[1::2] - x[::2])
    return float(steps[0] * 720 / degrees_per_unit(crs.geodetic_crs)) if np.ptp(steps) < 1e-9 * steps[0] else None


def near(x: np.ndarray, middle: np.ndarray | float, turn: float) -> np.ndarray:
    """Each x moved by whole turns to within half a turn of `middle`."""
    return x - turn * np.round((x - middle) / turn)


def together(x: np.ndarray, turn: float) -> np.ndarray:
    """Each x moved by whole turns into the shortest span that holds them all."""
    if np.ptp(x) <= turn / 2:
        return x
    around = np.sort(x % turn)
    gaps = np.diff(around, append=around[0] + turn)
    return near(x, around[gaps.argmax()] + (gaps.max() - turn) / 2, turn)


def in_degrees(xy: np.ndarray, crs: "pyproj.CRS") -> np.ndarray:
    """Longitude and latitude on the CRS's own datum, which takes no shift grid and so no network."""
    if crs.is_geographic:
        return xy * degrees_per_unit(crs)
    assert crs.geodetic_crs is not None
    return reprojected(xy, crs, crs.geodetic_crs) * degrees_per_unit(crs.geodetic_crs)


def reprojected(xy: np.ndarray, source: "pyproj.CRS", target: "pyproj.CRS") -> np.ndarray:
    """Points in another CRS; infinite where they have no place in it."""
    moved = _transformed(xy, source, target)
    if not _lost_to_the_network(xy, moved, source, target):
        return moved
    with _offline():
        return _transformed(xy, source, target)


def offline_operation(xy: np.ndarray, source: "pyproj.CRS", target: "pyproj.CRS") -> str | None:
    """A PROJ pipeline for these points, in the CRSs' own axis order, if the usual one needs an unreachable grid."""
    from pyproj import Transformer

    if not _lost_to_the_network(xy, _transformed(xy, source, target), source, target):
        return None
    with _offline():
        transformer = Transformer.from_crs(source, target)
        middle = np.median(xy, axis=0).tolist()
        transformer.transform(*(middle[::-1] if source.axis_info[0].direction in ("north", "south") else middle))
        return transformer.get_last_used_operation().definition


def _transformed(xy: np.ndarray, source: "pyproj.CRS", target: "pyproj.CRS") -> np.ndarray:
    from pyproj import Transformer

    transformer = Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(xy[:, 0].tolist(), xy[:, 1].tolist()))


def _lost_to_the_network(xy: np.ndarray, moved: np.ndarray, source: "pyproj.CRS", target: "pyproj.CRS") -> bool:
    from pyproj import network

    lost = np.isfinite(xy).all(axis=1) & ~np.isfinite(moved).all(axis=1)
    if not (lost.any() and network.is_network_enabled()):
        return False
    with _offline():
        found = bool(np.isfinite(_transformed(xy[lost], source, target)).any())
    if found:
        notes.note(
            f"PROJ could not fetch its shift grid between {source.name} and {target.name}, so a coarser "
            "transformation was used. It can be some metres off."
        )
    return found


@contextmanager
def _offline() -> Iterator[None]:
    """For use while PROJ's network is on."""
    from pyproj import network

    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(True)
