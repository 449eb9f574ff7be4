"""Which parameter each link belongs to."""

import numpy as np

from geoauto._graph.graph import require_classes
from geoauto._graph.metric import compass
from geoauto._graph.rule import Rule, Rules
from geoauto._options.choices import DIRECTIONS
from geoauto._runtime.errors import GeoautoError


def classify(
    name: str, rule: Rule, rules: Rules, offsets: np.ndarray | None, order: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Which links to keep, the class of each kept one, and the names of the classes that occur.

    `offsets` are the links' (east, north) steps, and `order` counts from 1.
    """
    keep = np.ones(len(order), bool)
    if rules.directions or rules.dependence == "direction":
        assert offsets is not None
        direction = compass(offsets, diagonals=(rule.kind, str(rule)) != ("rook", "rook"))
        for wanted in rules.directions or ():
            if len(direction) and DIRECTIONS.index(wanted) not in direction:
                raise GeoautoError(
                    f"No link of {rule} runs {wanted}. Use queen neighbours, or leave that direction out."
                )
        keep = np.isin(direction, [DIRECTIONS.index(wanted) for wanted in rules.directions or DIRECTIONS])
    if rules.dependence == "direction":
        found, kind = np.unique(direction[keep], return_inverse=True)
        return keep, kind.astype(np.uint8), [f"{name}_{DIRECTIONS[number]}" for number in found]
    if rules.dependence == "order":
        found, kind = np.unique(order[keep], return_inverse=True)
        require_classes(len(found))
        return keep, kind.astype(np.uint8), [f"{name}_{number}" for number in found]
    return keep, np.zeros(keep.sum(), np.uint8), [name]
