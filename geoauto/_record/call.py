"""What it takes to repeat a fit, beyond its Spec."""

import os
from collections.abc import Mapping
from typing import NotRequired, TypedDict

from geoauto._graph.rule import Neighbors
from geoauto._options.inputs import Inputs, options_given
from geoauto._read.sources import Data
from geoauto._runtime.saved import JsonObject
from geoauto._study import setting
from geoauto._study.study import Study

_MOST_RULES = 50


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


def _spelled(value: "Data | Neighbors") -> list[str | None]:
    if isinstance(value, Mapping) and not hasattr(value, "data_vars"):
        return [
            f"{name}={os.fspath(item)}" if isinstance(item, str | os.PathLike) else None for name, item in value.items()
        ]
    if isinstance(value, list | tuple):
        return [word for item in value for word in _spelled(item)]
    return [os.fspath(value) if isinstance(value, str | os.PathLike) else None]
