"""What a fit means, as tables that can be saved without the data: response curves, and importance."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoauto._runtime.errors import require_count
from geoauto._runtime.saved import JsonObject

CURVE_NUMBERS = ("probability", "lower", "upper", "share")


@dataclass(frozen=True, eq=False)
class Reading:
    """Averages over `sites` terms, which are all of them unless `sampled`.

    `curves` has the columns variable, value, CURVE_NUMBERS and kind. `importance` is by row of that table.
    """

    curves: pd.DataFrame
    importance: dict[str, float]
    sites: int
    sampled: bool

    def to_json(self) -> JsonObject:
        return vars(self) | {"curves": self.curves.to_dict("list")}

    @classmethod
    def from_json(cls, saved: JsonObject) -> "Reading":
        require_count("The number of sites", saved["sites"])
        importance = {name: float(np.float64(value)) for name, value in saved["importance"].items()}
        return cls(curve_frame(saved["curves"]), importance, saved["sites"], bool(saved["sampled"]))


def curve_frame(columns: JsonObject) -> pd.DataFrame:
    """`value` keeps each class as it is, since numbers and text share the column."""
    kinds = {"variable": str, "value": object} | dict.fromkeys(CURVE_NUMBERS, np.float64) | {"kind": str}
    frame = pd.DataFrame({name: pd.Series(columns[name], dtype=kind) for name, kind in kinds.items()})
    if not all(isinstance(value, str | int | float) for value in frame.value):
        raise ValueError("value")
    return frame
