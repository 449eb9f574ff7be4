"""Runs of consecutive sites whose links are the same but for a shift, as along a row of a raster.

A sum over the neighbours of a whole run is then a sum of slices, which vectorises and reads no list of links.
"""

import numpy as np

from geoauto._runtime.compiling import kernel

_SHORTEST = 16


@kernel
def find_runs(indptr: np.ndarray, indices: np.ndarray, kind: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The start and the stop of each run in turn, and last the number of sites."""
    size = len(indptr) - 1
    edges, count, start = np.empty(2 * (size // _SHORTEST) + 1, np.int64), 0, 0
    for site in range(1, size + 1):
        degree = np.uint64(indptr[site] - indptr[site - 1])
        alike = site < size and indptr[site + 1] - indptr[site] == indptr[site] - indptr[site - 1]
        if alike:
            for entry in range(np.uint64(indptr[site - 1]), np.uint64(indptr[site])):
                twin = entry + degree
                alike &= (indices[twin] == indices[entry] + 1) & (kind[twin] == kind[entry])
                alike &= weight[twin] == weight[entry]
        if not alike:
            if site - start >= _SHORTEST:
                edges[count], edges[count + 1] = start, site
                count += 2
            start = site
    edges[count] = size
    return edges[: count + 1].copy()


@kernel
def stretch(runs: np.ndarray, site: int) -> tuple[int, bool]:
    """Where the run or the gap between runs that holds this site stops, and whether it is a run."""
    at = np.searchsorted(runs, site, "right")
    return runs[at], at % 2 == 1
