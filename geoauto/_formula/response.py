"""Which value of a response is the 1."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoauto._formula.expression import Column, Level
from geoauto._runtime import notes
from geoauto._runtime.errors import DataWarning, GeoautoError, listing

_YES = {"1", "y", "yes", "t", "true", "present", "presence", "positive", "occupied", "detected"}
_NO = {"0", "n", "no", "f", "false", "absent", "absence", "negative", "unoccupied", "undetected"}
_NUMBER_PAIRS = ((0, 1), (1, 2), (-1, 1), (0, 255))


@dataclass(frozen=True)
class ResponseCoding:
    """The numbers that stand for 0 and 1. Words such as yes and no are always understood."""

    label: str
    zero: float = 0
    one: float = 1

    @classmethod
    def learn(cls, label: str, values: list[Level] | None) -> "ResponseCoding":
        """From the distinct values of the response; None if there are very many."""
        words = {_word(value) for value in values or () if isinstance(value, str)}
        if values and is_yes_no(words) and len(words - {"0", "1"}) <= 6:
            notes.note(f"In {label}, {listing(value for value in values if _word(value) in _YES)} was read as 1.")
            return cls(label)
        if values is not None and tuple(values) in _NUMBER_PAIRS:
            zero, one = _NUMBER_PAIRS[_NUMBER_PAIRS.index(tuple(values))]
            if zero == 1:
                message = f"{label} is coded 1 and 2, and 2 was read as 1. If 1 means yes, write I({label} == 1)."
                notes.warn(DataWarning, message)
            elif one != 1 or zero != 0:
                notes.note(f"In {label}, {one:g} was read as 1 and {zero:g} as 0.")
            return cls(label, zero, one)
        if values is not None and len(words or values) == 1:
            raise GeoautoError(f"The response {label} is {values[0]} at every site in use. It needs both yes and no.")
        typed = label if label.isidentifier() or label.endswith(")") else f"`{label}`"
        if values is None or (not words and len(values) > 20):
            found, example = "many values", f"I({typed} > quantile({typed}, 0.75))"
        else:
            found, example = f"the values {listing(values, 12)}", f"I({typed} == {values[-1]!r})"
        opening = "Say"
        if _could_be_counts(values):
            opening = (
                "If it is a count of cases or a rate, do not cut it: give the counts and their population to "
                "geoauto rates (fit_rates in Python). If it is a class or a measurement, say"
            )
        raise GeoautoError(
            f"The response {label} is not binary: it has {found}. {opening} which is the 1, as in {example}."
        )

    def apply(self, values: Column) -> np.ndarray:
        """0 and 1 as uint8."""
        if isinstance(values, pd.Categorical):
            words = [_word(value) for value in values.categories]
            ones, zeros = (np.array([word in side for word in words], bool)[values.codes] for side in (_YES, _NO))
        else:
            ones, zeros = values == self.one, values == self.zero
        if not (ones | zeros).all():
            raise GeoautoError(
                f"The response {self.label} holds {listing(pd.unique(values[~(ones | zeros)]))}, but the model was "
                f"fitted to {self.zero:g} and {self.one:g}. Recode it the same way."
            )
        return ones.astype(np.uint8)


def is_yes_no(values: Iterable[Level]) -> bool:
    """Whether the values are words for yes and no, with both among them."""
    words = {_word(value).removesuffix(".0") for value in values}
    return bool(words <= _YES | _NO and words & _YES and words & _NO)


def _could_be_counts(values: list[Level] | None) -> bool:
    """Or rates: numbers, none below 0, that are more than a short list of codes from 1 up."""
    if values is None:
        return True
    numbers = [value for value in values if not isinstance(value, str)]
    are_codes = numbers == list(range(1, len(numbers) + 1)) and len(numbers) <= 20
    return len(numbers) == len(values) and not are_codes and min(numbers) >= 0


def _word(value: Level) -> str:
    return str(value).strip().casefold()
