"""What it takes to repeat a fit, beyond its Spec."""

import os
import re
from collections.abc import Mapping
from typing import NotRequired, TypedDict

from numpy.typing import ArrayLike

from geoauto._graph.rule import Neighbors
from geoauto._options.inputs import Inputs, options_given
from geoauto._read.sources import Data
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError
from geoauto._runtime.saved import JsonObject
from geoauto._study import setting
from geoauto._study.study import Study

_MOST_RULES = 50
# The ways in which a PROJ string, WKT or PROJJSON can name a file. A backslash could spell any of them.
_NAMES_A_FILE = re.compile(r"\binit\b(?!=(epsg|esri):\d+(\s|$))|grids\b(?!=@null(\s|$))|file|model|\\", re.IGNORECASE)


class Call(TypedDict):
    """`data` and `neighbors` are as the command line takes them, with None for an object that was only in memory."""

    data: list[str | None]
    inputs: JsonObject
    neighbors: list[str | None]
    fingerprint: str
    grain: NotRequired[dict[str, float]]


def describe_call(study: Study, data: Data, inputs: Inputs, neighbors: "Neighbors | None") -> Call:
    options = options_given(inputs) | ({} if inputs.crs is None else {"crs": str(inputs.crs)})
    return Call(
        data=_spelled(data),
        inputs=options,
        neighbors=[] if neighbors is None else _spelled(neighbors)[:_MOST_RULES],
        fingerprint=setting.fingerprint(study),
        grain=setting.grain(study),
    )


def require_plain_inputs(call: Call) -> None:
    """Saved reading options reach GDAL and PROJ, so each must be of the kind that a user could have given."""
    saved = call["inputs"]
    Inputs(**saved)
    if not isinstance(saved.get("crs", ""), str) or not re.fullmatch(r"[\w .:()-]*", saved.get("encoding", "")):
        raise GeoautoError("its reading options are malformed")


def reusable(call: Call, inputs: Inputs) -> Call:
    """The call without a CRS that would have PROJ open a file, since the model may be a stranger's."""
    saved = dict(call["inputs"])
    if inputs.crs is None and _NAMES_A_FILE.search(str(saved.get("crs", ""))):
        crs = saved.pop("crs")
        notes.warn(
            DataWarning,
            f"The model's CRS refers to a file, so it was not used: {crs[:200]}. If you trust it, pass it with --crs.",
        )
    return call | {"inputs": saved}


def _spelled(value: "Data | Neighbors") -> list[str | None]:
    if isinstance(value, Mapping) and not hasattr(value, "data_vars"):
        return [word and f"{name}={word}" for name, item in value.items() for word in _spelled_paths(item)]
    if isinstance(value, list | tuple):
        return [word for item in value for word in _spelled(item)]
    return [os.fspath(value) if isinstance(value, str | os.PathLike) else None]


def _spelled_paths(value: "Data | Neighbors | ArrayLike") -> list[str | None]:
    """What one name stands for: a path, a list of them, or something in memory."""
    items = value if isinstance(value, list | tuple) else [value]
    paths = [os.fspath(item) for item in items if isinstance(item, str | os.PathLike)]
    return [*paths] if len(paths) == len(items) else [None]
