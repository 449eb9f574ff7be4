"""How sites go from one slice to the next."""

import numpy as np

from geoauto._model.model import Model, SumOverTerms
from geoauto._options.choices import Transition
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, InferenceWarning, counted

UNKNOWN = -1
_NEARLY_ONE_WAY = 0.02  # changes back, as a share of the changes forward
_WORDS = {"gain": ("0", "1"), "loss": ("1", "0")}


def values_before(
    y: np.ndarray, unit: np.ndarray, step: np.ndarray, clock: np.ndarray, future: int | None = None
) -> np.ndarray:
    """Each site's own value one step earlier, or UNKNOWN. Slices from `future` on all look back to the one before."""
    table = np.full((len(clock) + 1, unit.max(initial=0) + 1), UNKNOWN, np.int8)  # the last row is an absent slice
    cell = step * np.int64(table.shape[1]) + unit
    table.put(cell, y)
    earlier = np.where(np.diff(clock, prepend=clock[0]) == 1, np.arange(len(clock)) - 1, -1)
    if future is not None:
        earlier[future:] = future - 1
    return table[earlier].take(cell)


def count(terms: SumOverTerms) -> list[list[int]]:
    """The sites that went from the row's value to the column's."""
    return terms.total(_counts, "Counting the changes")[0].tolist()


def _counts(model: Model) -> tuple[np.ndarray]:
    assert model.before is not None
    known = model.observed & (model.before != UNKNOWN) & (True if model.halo is None else ~model.halo)
    return (np.bincount(2 * model.before[known] + model.y[known], minlength=4).reshape(2, 2),)


def advise(table: list[list[int]], transition: Transition, stays_finite: bool) -> None:
    """Hold the kind of change that was asked for against the data. Some methods give a number even if it is wrong."""
    changes = {"gain": table[0][1], "loss": table[1][0]}
    likely = max(changes, key=changes.__getitem__) if transition == "both" else transition
    other = "loss" if likely == "gain" else "gain"
    forward, back, (start, end) = changes[likely], changes[other], _WORDS[likely]
    if transition != "both":
        if not forward:
            remedy = f"Use transition {other}." if back else "Check the response, and the order of the slices."
            raise GeoautoError(f"No site went from {start} to {end}, so there is no {likely} to model. {remedy}")
        if back:
            message = (
                f"{counted(back, 'site')} changed back from {end} to {start}, against {forward:,} that changed. "
                "They are at risk again in the next step, but a forecast changes no site back."
            )
            if back > 0.1 * forward:
                notes.warn(DataWarning, f"{message} To model both ways, leave transition out.")
            else:
                notes.note(message)
    elif forward and back <= _NEARLY_ONE_WAY * forward:
        message = (
            f"The series changes one way{' almost' if back else ''} only: {counted(forward, 'site')} went from {start} "
            f"to {end}, and {back or 'none'} went back. Use transition {likely}, which models the sites that can "
            "still change."
        )
        if not back and not stays_finite:
            raise GeoautoError(message)
        notes.warn(InferenceWarning, message)
