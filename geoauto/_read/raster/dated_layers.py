"""A raster for each date as one layer over time."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import PurePath
from typing import NamedTuple

import numpy as np
import pandas as pd

from geoauto._graph.space import Window
from geoauto._options import dated_names
from geoauto._options.inputs import Inputs
from geoauto._read.raster.align import align
from geoauto._read.series import Series
from geoauto._runtime.errors import GeoautoError, listing
from geoauto._sites.layer import Layer


class Found(NamedTuple):
    """A raster as a reader gave it, with its file's path if it has one, and whether the user chose its name."""

    name: str
    layer: Layer | GeoautoError
    path: str
    is_named: bool


@dataclass(frozen=True, eq=False)
class RasterSeries:
    """The slices of a series, not yet on one grid. A faulty one is the error to raise."""

    series: Series
    slices: tuple[Layer | GeoautoError, ...]

    def layer(self, inputs: Inputs, is_class: bool) -> Layer:
        """On the grid of the first slice."""
        assert inputs.time is not None
        layers = []
        for layer in self.slices:
            if isinstance(layer, GeoautoError):
                raise layer
            layer.remark()
            layers.append(layer)
        first = layers[0]
        aligned = [align(layer, first, inputs.resample, is_class) for layer in layers[1:]]
        return stacked(self.series, [first, *aligned], inputs.time)


def stacked(series: Series, layers: Sequence[Layer], time: str) -> Layer:
    """Layers of one grid as the slices of one."""
    classes = [layer.labels for layer in layers if layer.labels is not None]
    if 0 < len(classes) < len(layers):
        raise GeoautoError(f"Some of {listing(series.members)} hold text, and some numbers. Code them all alike.")
    labels = classes[0].append(classes[1:]).unique() if classes else None
    return replace(
        layers[0],
        origin=series.name,
        read=partial(_read_each, tuple(layers), labels),
        times=series.labels(time),
        labels=labels,
        hides_zeros=any(layer.hides_zeros for layer in layers),
        single_precision=any(layer.single_precision for layer in layers),
        holds_classes=any(layer.holds_classes for layer in layers),
        persisted=any(layer.persisted for layer in layers),
        chunk=max((layer.chunk for layer in layers if layer.chunk), default=None),
        remarks=None,
    )


def _read_each(layers: Sequence[Layer], labels: pd.Index | None, window: Window) -> np.ndarray:
    slices = []
    for layer in layers:
        values = layer.read(window)
        if labels is not None and layer.labels is not None:
            codes = np.append(labels.get_indexer(layer.labels), np.nan)
            values = codes[np.nan_to_num(values, nan=-1).astype(int)]
        slices.append(values)
    return np.concatenate(slices)


def find_series(found: Sequence[Found]) -> dict[str, RasterSeries]:
    """The series that rasters of one slice can form: by sharing a name, or by the dates in their names.

    A lone NAME=cover_1991.tif is among them, though it is a static layer too.
    """
    sharing = defaultdict(list)
    for item in found:
        sharing[item.name].append(item)
    flat = {name: items for name, items in sharing.items() if all(map(_is_one_slice, items))}
    series = {}
    for name, dated in dated_names.families(flat).items():
        if name not in sharing:
            members = [(date, item) for date, member in dated for item in flat[member]]
            layers = tuple(item.layer for _, item in members)
            series[name] = RasterSeries(Series.of(name, [(date, item.name) for date, item in members]), layers)
    return series | {name: joined for name, items in flat.items() if (joined := _of_namesakes(name, items))}


def _is_one_slice(item: Found) -> bool:
    return isinstance(item.layer, GeoautoError) or item.layer.times is None


def _of_namesakes(name: str, items: list[Found]) -> RasterSeries | None:
    files = [PurePath(item.path).name or f"array {number}" for number, item in enumerate(items, 1)]
    if len(items) == 1:
        dates = [dated.date for dated in dated_names.readings(files[0])[:1]] or None
    else:
        dates = dated_names.dates_of([item.path for item in items])
    if len(set(files)) < len(files):
        files = [item.path for item in items]
    if dates is not None:
        order = sorted(range(len(items)), key=dates.__getitem__)
        series = Series.of(name, [(dates[at], files[at]) for at in order])
        return RasterSeries(series, tuple(items[at].layer for at in order))
    if len(items) > 1 and all(item.is_named for item in items):
        return RasterSeries(Series(name, tuple(files), None), tuple(item.layer for item in items))
    return None


def over_time(
    layers: Mapping[str, Layer | GeoautoError], series: Mapping[str, RasterSeries]
) -> dict[str, Layer | GeoautoError | RasterSeries]:
    """The layers, and each series whose name is not that of a sound layer."""
    return {**layers, **{name: found for name, found in series.items() if not isinstance(layers.get(name), Layer)}}
