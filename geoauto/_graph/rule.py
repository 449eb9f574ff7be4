"""What the user means by "neighbour", checked and in one form."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from geoauto._graph.links import Links
from geoauto._graph.space import Grid, Space
from geoauto._options.choices import DEPENDENCES, DIRECTIONS, WEIGHTS
from geoauto._runtime.errors import GeoautoError, require_between, require_choice
from geoauto._runtime.saved import JsonObject

if TYPE_CHECKING:
    from libpysal.graph import Graph
    from libpysal.weights import WSP, W


class _Exporter(Protocol):
    def to_libpysal(self) -> "Graph": ...


NeighborRule: TypeAlias = (
    "str | os.PathLike[str] | ArrayLike | sparse.sparray | sparse.spmatrix | W | WSP | Graph | _Exporter"
)
Neighbors: TypeAlias = "NeighborRule | Mapping[str, NeighborRule]"
SavedRule = str | list[list[float]] | JsonObject  # as "rook:2", a kernel's rows, or Links

BY_THE_CELL = 0.0  # the weight unit of a saved model whose weights came from a raster's own axes

_FORMS = "rook, queen, rook:2, distance:500, knn:6, delaunay, kernel:FILE, a .gal or .gwt file, or libpysal weights"


@dataclass(frozen=True, eq=False)
class Rule:
    """One way to link sites. `value` is an order, a radius, a number of neighbours, a kernel or Links."""

    kind: str
    value: float | np.ndarray | Links = 1

    @property
    def number(self) -> float:
        """The radius, order or number of neighbours."""
        assert isinstance(self.value, int | float)
        return self.value

    @property
    def count(self) -> int:
        """The order or number of neighbours."""
        return int(self.number)

    @property
    def kernel(self) -> np.ndarray:
        assert isinstance(self.value, np.ndarray)
        return self.value

    @property
    def links(self) -> Links:
        assert isinstance(self.value, Links)
        return self.value

    @property
    def has_own_weights(self) -> bool:
        return self.kind == "kernel" or (self.kind == "links" and bool((self.links.weight != 1).any()))

    def __str__(self) -> str:
        if self.kind in ("kernel", "links"):
            return {"kernel": "a kernel", "links": "the given weights"}[self.kind]
        return (
            self.kind if self.number == 1 and self.kind not in ("distance", "knn") else f"{self.kind}:{self.number:g}"
        )

    @classmethod
    def parse(cls, given: NeighborRule, space: Space | None) -> "Rule":
        if isinstance(given, str | os.PathLike):
            return cls._from_text(os.fspath(given))
        if isinstance(given, sparse.sparray | sparse.spmatrix):
            return cls("links", Links.from_matrix(given))
        if hasattr(given, "to_libpysal"):
            given = given.to_libpysal()
        if hasattr(given, "unique_ids") or hasattr(given, "id_order"):
            return cls("links", Links.from_libpysal(given))
        try:
            array = np.array(given, np.float64)
        except (TypeError, ValueError):
            array = np.empty(0)
        if array.ndim != 2:
            raise GeoautoError(f"neighbors cannot be a {type(given).__name__}. Use {_FORMS}.")
        if isinstance(space, Grid) and len(array) != space.size:
            return cls("kernel", _checked_kernel(array))
        return cls("links", Links.from_matrix(array))

    @classmethod
    def _from_text(cls, text: str) -> "Rule":
        if Path(text).suffix.lower() in (".gal", ".gwt"):
            return cls("links", Links.from_file(Path(text)))
        kind, colon, number = (part.strip() for part in text.partition(":"))
        kind = kind.lower()
        try:
            if kind == "kernel":
                lines = Path(number).read_text("utf-8-sig").replace(",", " ").splitlines()
                return cls("kernel", _checked_kernel(np.array([line.split() for line in lines if line.strip()], float)))
            if kind == "distance" and 0 < float(number) < np.inf:
                return cls(kind, float(number))
            if kind in ("rook", "queen", "delaunay") and not colon:
                return cls(kind)
            if kind in ("rook", "queen", "delaunay", "knn") and 0 < int(number) < 10**9:
                return cls(kind, int(number))
        except GeoautoError:
            raise
        except (ValueError, OSError) as error:
            if kind == "kernel":
                raise GeoautoError(
                    f"Cannot read the kernel {number}. It must be a file with rows of numbers."
                ) from error
        raise GeoautoError(f"neighbors cannot be {text!r}. Use {_FORMS}.")

    def to_json(self) -> SavedRule:
        if self.kind == "links":
            return self.links.to_json()
        return self.kernel.tolist() if self.kind == "kernel" else f"{self.kind}:{self.value!r}"

    @classmethod
    def from_json(cls, saved: SavedRule) -> "Rule":
        if isinstance(saved, dict):
            return cls("links", Links.from_json(saved))
        if isinstance(saved, list):
            return cls("kernel", _checked_kernel(np.array(saved, np.float64)))
        kind, number = saved.split(":")
        require_choice("neighbors", kind, ("rook", "queen", "delaunay", "distance", "knn"))  # never a file to open
        return cls._from_text(f"{kind}:{float(number) if kind == 'distance' else int(number)}")


def _checked_kernel(kernel: np.ndarray) -> np.ndarray:
    if kernel.ndim != 2 or not kernel.shape[0] % 2 == kernel.shape[1] % 2 == 1 or not np.isfinite(kernel).all():
        raise GeoautoError(f"A kernel needs finite numbers in an odd number of rows and columns, not {kernel.shape}.")
    if not np.allclose(kernel, kernel[::-1, ::-1], rtol=1e-9, atol=0):
        raise GeoautoError(
            "The kernel is asymmetric: it changes under a half turn, so it defines no joint law. "
            "Average it with kernel[::-1, ::-1]."
        )
    return kernel


@dataclass(frozen=True, eq=False)
class Rules:
    """A Rule for each named parameter, and how their links are classed and weighted.

    `weight_unit` is the raw weight that counts as 1. `Builder.rules` fills it in, and a saved model keeps it.
    """

    rules: dict[str, Rule]
    dependence: str = "single"
    directions: tuple[str, ...] | None = None
    weights: str | None = None
    link_islands: bool = False
    tolerance: float | None = None
    weight_unit: float | None = None

    def __post_init__(self) -> None:
        require_choice("dependence", self.dependence, DEPENDENCES)
        for direction in self.directions or ():
            require_choice("directions", direction, DIRECTIONS)
        if self.weights is not None:
            require_choice("weights", self.weights, WEIGHTS)
        if self.tolerance is not None:
            require_between("tolerance", self.tolerance, 0)
            object.__setattr__(self, "tolerance", float(self.tolerance))
        if not self.rules:
            raise GeoautoError("The mapping of neighbors is empty. For no dependence, use dependence none.")
        if len(self.rules) > 1 and (self.dependence in ("direction", "order") or self.weights or self.link_islands):
            raise GeoautoError(
                "Several named neighbors have one parameter each and keep their own links, so they cannot be combined "
                "with dependence by direction or order, weights or link_islands."
            )
        if self.weights and any(rule.has_own_weights for rule in self.rules.values()):
            raise GeoautoError(f"weights {self.weights} would replace the weights you gave as neighbors. Give one.")

    @classmethod
    def parse(cls, neighbors: "Neighbors | None", space: Space, **options: Any) -> "Rules":
        """From the user's arguments, with the default for the kind of data."""
        if neighbors is None:
            if isinstance(space, Grid) or space.geometry is not None:
                neighbors = "rook" if isinstance(space, Grid) else "queen" if space.polygonal else "delaunay"
            elif options.get("dependence") == "none":
                neighbors = sparse.csr_array((space.size, space.size))
            else:
                raise GeoautoError(
                    "This table has no geometry, so its neighbours are unknown. Name its coordinate columns with xy, "
                    "join it to a polygon layer, or give weights as neighbors."
                )
        given = neighbors if isinstance(neighbors, Mapping) else {"eta": neighbors}
        directions = options.pop("directions", None)
        directions = directions.replace(",", " ").split() if isinstance(directions, str) else directions
        rules = {str(name): Rule.parse(rule, space) for name, rule in given.items()}
        if not isinstance(space, Grid):
            rules = {
                name: Rule("links", rule.links.named_as(space)) if rule.kind == "links" else rule
                for name, rule in rules.items()
            }
        return cls(rules, directions=tuple(directions) if directions else None, **options)

    def __str__(self) -> str:
        if self.dependence == "none":
            return "none (plain logistic regression)"
        described = [str(rule) if name == "eta" else f"{name}: {rule}" for name, rule in self.rules.items()]
        if self.dependence in ("direction", "order"):
            described.append(f"by {self.dependence}")
        if self.directions:
            described.append(f"only {' '.join(self.directions)}")
        if self.weights:
            described.append(f"weighted by {self.weights}")
        if self.link_islands:
            described.append("islands linked")
        if self.dependence == "past":
            described.append("in earlier slices only")
        return ", ".join(described)

    def to_json(self) -> JsonObject:
        rules = [[name, rule.to_json()] for name, rule in self.rules.items()]
        return vars(self) | {"rules": rules, "weight_unit": self.weight_unit or None}

    @classmethod
    def from_json(cls, saved: JsonObject) -> "Rules":
        saved = saved | {"rules": {str(name): Rule.from_json(rule) for name, rule in saved["rules"]}}
        rules = cls(**saved)
        if rules.weights and rules.weight_unit is None:
            rules = replace(rules, weight_unit=BY_THE_CELL)
        return replace(rules, directions=tuple(rules.directions) if rules.directions else None)
