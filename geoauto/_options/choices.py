"""The words that each keyword accepts: as a type for editors, and as a tuple for checks and flags."""

from typing import Literal, get_args

Centering = Literal["centered", "symmetric", "traditional", "reversed"]
Dependence = Literal["single", "direction", "order", "none", "past"]
LagDependence = Literal["single", "direction", "order"]
Direction = Literal["ew", "ns", "nwse", "nesw"]
Edges = Literal["free", "condition", "torus", "integrate"]
Transition = Literal["both", "gain", "loss"]
Missing = Literal["drop", "integrate"]
Weighting = Literal["border", "inverse-distance"]
Resampling = Literal["nearest", "bilinear", "cubic", "average", "mode"]
ScenarioKind = Literal["conditional", "marginal", "independent"]
MapKind = Literal[ScenarioKind, "residual"]
ThresholdRule = Literal["tss", "prevalence"]
Threshold = ThresholdRule | float
ComparisonTable = Literal["ranking", "coefficients"]
Scale = Literal["zero-one", "plus-minus"]
FigureName = Literal["maps", "curves", "importance", "coefficients", "calibration", "neighbours", "profile", "method"]
CurveNeighbors = Literal["held", "free"]

CENTERINGS: tuple[Centering, ...] = get_args(Centering)
DEPENDENCES: tuple[Dependence, ...] = get_args(Dependence)
LAG_DEPENDENCES: tuple[LagDependence, ...] = get_args(LagDependence)
DIRECTIONS: tuple[Direction, ...] = get_args(Direction)
EDGES: tuple[Edges, ...] = get_args(Edges)
TRANSITIONS: tuple[Transition, ...] = get_args(Transition)
MISSING: tuple[Missing, ...] = get_args(Missing)
WEIGHTS: tuple[Weighting, ...] = get_args(Weighting)
RESAMPLINGS: tuple[Resampling, ...] = get_args(Resampling)
SCENARIO_KINDS: tuple[ScenarioKind, ...] = get_args(ScenarioKind)
KINDS: tuple[MapKind, ...] = get_args(MapKind)
THRESHOLD_RULES: tuple[ThresholdRule, ...] = get_args(ThresholdRule)
COMPARISONS: tuple[ComparisonTable, ...] = get_args(ComparisonTable)
SCALES: tuple[Scale, ...] = get_args(Scale)
