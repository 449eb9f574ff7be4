"""What can be passed as data."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    import xarray as xr

Source: TypeAlias = "str | os.PathLike[str] | pd.DataFrame | xr.Dataset | xr.DataArray"
Data: TypeAlias = "Source | Mapping[str, Source | np.ndarray] | Iterable[Data]"
