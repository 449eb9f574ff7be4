"""The structure of a model, apart from its formula and its data."""

from dataclasses import dataclass, replace

from geoauto._graph.rule import Rules
from geoauto._graph.time import NEIGHBORS
from geoauto._options.choices import (
    CENTERINGS,
    EDGES,
    LAG_DEPENDENCES,
    MISSING,
    TRANSITIONS,
    Centering,
    Edges,
    LagDependence,
    Missing,
    Transition,
)
from geoauto._runtime.errors import GeoautoError, require_choice, require_count
from geoauto._runtime.saved import JsonObject
from geoauto._sites.steps import Steps
from geoauto._study.held import SavedHeld


@dataclass(frozen=True, eq=False)
class Spec:
    """`time_step` is the length of one lag, in the units of the time labels, or in days."""

    rules: Rules
    centering: Centering = "centered"
    edges: Edges = "free"
    missing: Missing = "drop"
    lags: int = 0
    held: SavedHeld | None = None
    time_step: float | None = None
    transition: Transition = "both"
    returns: bool = False  # under one-way change, whether enough sites changed back for their older past to count
    lag_dependence: LagDependence = "single"

    def __post_init__(self) -> None:
        require_choice("centering", self.centering, CENTERINGS)
        require_choice("edges", self.edges, EDGES)
        require_choice("missing", self.missing, MISSING)
        require_count("lags", self.lags, least=0)
        object.__setattr__(self, "lags", int(self.lags))
        if self.held is not None and self.edges == "integrate":
            raise GeoautoError("held and edges integrate are two ways to treat the border. Give one of them.")
        if self.rules.dependence == "past" and not self.lags:
            raise GeoautoError("dependence past needs time and lags. For no neighbours at all, use dependence none.")
        require_choice("lag_dependence", self.lag_dependence, LAG_DEPENDENCES)
        if self.lags and self.lag_dependence != "single":
            if self.rules.dependence == "none":
                raise GeoautoError("lag_dependence needs neighbours. In place of none, use dependence past.")
            if len(self.rules.rules) > 1:
                raise GeoautoError("lag_dependence splits one neighbourhood, not several named ones. Give one rule.")
        require_choice("transition", self.transition, TRANSITIONS)
        if self.start is not None and not self.lags:
            raise GeoautoError(f"transition {self.transition} compares each slice with the last. Give time and lags 1.")
        if self.start is not None and "integrate" in (self.missing, self.edges):
            raise GeoautoError(
                f"transition {self.transition} must know which sites have changed, so none can be unobserved. "
                "Use missing drop, and free or condition edges."
            )

    @property
    def start(self) -> int | None:
        """Under one-way change, the value of the sites that have yet to change."""
        return {"both": None, "gain": 0, "loss": 1}[self.transition]

    @property
    def first_own_lag(self) -> int:
        """The sites at risk all share their own last value, and unless some have changed back, all before it."""
        if self.start is None:
            return 1
        return 2 if self.returns else self.lags + 1

    @property
    def links_within_slices(self) -> bool:
        return self.rules.dependence not in ("none", "past")

    @property
    def counts_neighbours_twice(self) -> bool:
        """Under one-way change, a neighbour that changed earlier is still so, and counts in eta as well as its lag."""
        return self.start is not None and self.links_within_slices

    @property
    def lag_rules(self) -> Rules | None:
        """The same links in the classes of the lagged neighbours, if those have several."""
        if not self.lags or self.lag_dependence == "single":
            return None
        (rule,) = self.rules.rules.values()
        return replace(self.rules, rules={NEIGHBORS: rule}, dependence=self.lag_dependence)

    @property
    def baseline_meaning(self) -> str:
        return f"logistic regression on the same covariates{' and the earlier slices' if self.lags else ''}"

    def past_only(self) -> "Spec":
        """The baseline's structure: no links inside a slice."""
        if not self.links_within_slices:
            return self
        rules = replace(self.rules, dependence="past" if self.lags else "none")
        return replace(self, rules=rules, edges="free" if self.edges == "integrate" else self.edges)

    @property
    def holds_sites(self) -> bool:
        return self.edges == "condition" or self.held is not None

    @property
    def held_variable(self) -> str | None:
        return self.held if isinstance(self.held, str) else None

    def timed(self, steps: Steps | None) -> "Spec":
        """With the length of a lag, from the first data that it meets."""
        if not self.lags:
            return self
        if steps is None:
            raise GeoautoError("lags needs time slices. Name the time dimension or column with time.")
        return self if self.time_step is not None else replace(self, time_step=steps.usual_step(self.lags))

    def to_json(self) -> JsonObject:
        """A later option is left out at its default, so that an older model is saved as it was."""
        saved = vars(self) | {"rules": self.rules.to_json()}
        defaults = [("transition", "both"), ("returns", False), ("lag_dependence", "single")]
        return {key: value for key, value in saved.items() if (key, value) not in defaults}

    @classmethod
    def from_json(cls, saved: JsonObject) -> "Spec":
        saved = saved | {"rules": Rules.from_json(saved["rules"])}
        return cls(**saved)
