"""Some of the time slices of a series, and one slice's values by unit."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from geoauto._formula.expression import Column
from geoauto._sites.sites import RasterSites, Sites, read_slices


def in_slices(sites: Sites, start: int, stop: int) -> Sites:
    """The sites of the slices from `start` up to `stop`."""
    assert sites.steps is not None
    if (start, stop) == (0, len(sites.steps)):
        return sites
    steps = replace(sites.steps, labels=sites.steps.labels[start:stop])
    if isinstance(sites, RasterSites):
        layers = dict(sites.layers)
        for name, layer in sites.layers.items():
            if layer.times is not None:
                layers[name] = replace(
                    layer, times=steps.labels, read=partial(read_slices, layer, np.arange(start, stop))
                )
        return replace(sites, layers=layers, steps=steps)
    keep = rows_in_slices(sites, start, stop)
    columns = {name: values[keep] for name, values in sites.columns.items()}
    return replace(
        sites,
        frame=sites.frame[keep],
        columns=columns,
        unit=sites.unit[keep],
        step=sites.step[keep] - start,
        steps=steps,
    )


def rows_in_slices(sites: Sites, start: int, stop: int) -> np.ndarray:
    step = sites.locate(np.arange(sites.size))[1]
    return (step >= start) & (step < stop)


def by_unit(sites: Sites, values: Column, step: int) -> Column:
    """One slice of a column, with a missing value for each unit that is absent from it."""
    rows = np.flatnonzero(rows_in_slices(sites, step, step + 1))
    row_of = np.full(sites.space.size, -1)
    row_of[sites.locate(rows)[0]] = rows
    if isinstance(values, pd.Categorical):
        return values.take(row_of, allow_fill=True)
    return np.where(row_of >= 0, values[row_of], np.nan)


def blanked(sites: Sites, names: list[str], first: int) -> Sites:
    """The sites with some variables missing in the slices from `first` on."""
    if isinstance(sites, RasterSites):
        slices = np.where(np.arange(sites.slices) < first, np.arange(sites.slices), -1)
        varying = {name: layer for name, layer in sites.layers.items() if name in names and layer.times is not None}
        hidden = {name: replace(layer, read=partial(read_slices, layer, slices)) for name, layer in varying.items()}
        return replace(sites, layers=sites.layers | hidden)
    columns = {name: sites.columns[name].copy() for name in names}
    for values in columns.values():
        values[sites.step >= first] = np.nan
    return replace(sites, columns=sites.columns | columns)
