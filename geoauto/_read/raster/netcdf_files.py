"""NetCDF and HDF5 files, with their groups. A file is open only while it is being read."""

import threading
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import netCDF4
import numpy as np
import xarray as xr
from xarray.backends import NetCDF4DataStore

from geoauto._graph.space import Window
from geoauto._options.inputs import Inputs
from geoauto._read.raster import arrays
from geoauto._read.raster.archives import Stored
from geoauto._read.raster.axes import decoded_times
from geoauto._read.raster.naming import Layers, by_short_names
from geoauto._read.table import stations
from geoauto._read.table.table import Table
from geoauto._runtime.errors import GeoautoError
from geoauto._sites.layer import Layer

_LOCK = threading.RLock()  # no thread may close a file that another is reading
_DAMAGED = (OSError, ValueError, RuntimeError)


def read(stored: Stored, name: str | None, inputs: Inputs) -> Layers | Table:
    origin = stored.name.name
    try:
        with _LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore", xr.SerializationWarning)
            store = _open(stored)
            try:
                return _contents(store, stored, name, inputs)
            finally:
                store.close()
    except GeoautoError:
        raise
    except _DAMAGED as error:
        raise GeoautoError(f"Cannot read {origin} as NetCDF: it is damaged or of another format.") from error


def _open(stored: Stored) -> NetCDF4DataStore:
    if stored.packing is None:
        return NetCDF4DataStore.open(stored.address)
    with stored.open() as file:  # the library cannot seek in a compressed file
        content = file.read()
    return NetCDF4DataStore(netCDF4.Dataset("unpacked.nc", memory=content))


def _contents(store: NetCDF4DataStore, stored: Stored, name: str | None, inputs: Inputs) -> Layers | Table:
    groups = dict(_groups(store, (), xr.Dataset()))
    filled = {path: data for path, data in groups.items() if any(array.ndim >= 2 for array in data.values())}
    if len(filled) < 2:
        only = xr.decode_cf(next(iter(filled.values()), groups[()]).copy(), decode_times=False, decode_timedelta=False)
        if (table := stations.as_table(only, stored.name.name, inputs)) is not None:
            return table
    found = {}
    for path, data in (filled or {(): groups[()]}).items():
        if stored.packing is not None:
            data.load()
        for label, layer in arrays.read_layers(data, name if len(filled) < 2 else None, inputs, path).items():
            if isinstance(layer, Layer) and stored.packing is None:
                layer = replace(layer, read=partial(_read_and_close, layer.read, store, stored.name.name))
            found[(*path, label)] = layer
    return by_short_names(found, stored.name.name)


def _groups(
    root: NetCDF4DataStore, path: tuple[str, ...], parent: xr.Dataset
) -> Iterator[tuple[tuple[str, ...], xr.Dataset]]:
    """Each group with the coordinates that it inherits."""
    store = NetCDF4DataStore(root._manager, group="/".join(path)) if path else root
    raw = xr.open_dataset(store, decode_cf=False, cache=False)
    mappings = {array.attrs.get("grid_mapping") for array in raw.values()}
    inherited = {
        key: variable
        for key, variable in parent.variables.items()
        if key not in raw.variables
        and (variable.dims == (key,) or not variable.dims)
        and all(raw.sizes.get(dim, size) == size for dim, size in variable.sizes.items())
    }
    raw = raw.assign(inherited)
    unused = [key for key, variable in inherited.items() if not variable.dims and key not in mappings]
    yield path, _decoded(raw.drop_vars(unused))
    for child in store.ds.groups:
        yield from _groups(root, (*path, child), raw)


def _decoded(raw: xr.Dataset) -> xr.Dataset:
    """Maps stay as stored, so that a tag can be cleared and a valid range applied. The rest is xarray's to decode."""
    decode = partial(xr.decode_cf, decode_coords="all", decode_times=False, decode_timedelta=False)
    data, as_stored = decode(raw.copy()), decode(raw.copy(), mask_and_scale=False)
    for key in [key for key, array in data.items() if array.ndim >= 2]:
        variable = as_stored[key].variable
        unwritten = netCDF4.default_fillvals.get(variable.dtype.str[1:])
        if variable.dtype.kind in "iu" and variable.dtype.itemsize > 1:  # bytes have no default; floats' is huge
            variable.attrs.setdefault("_FillValue", unwritten)
        data[key] = variable
    for coordinate in data.coords.values():
        coordinate.variable.load()
    return decoded_times(data)


def _read_and_close(
    read: Callable[[Window], np.ndarray], store: NetCDF4DataStore, origin: str, window: Window
) -> np.ndarray:
    with _LOCK:
        try:
            return read(window)
        except GeoautoError:
            raise
        except (*_DAMAGED, KeyError, IndexError) as error:
            raise GeoautoError(f"Cannot read the cells of {origin}: it is damaged, changed or gone.") from error
        finally:
            store.close()
