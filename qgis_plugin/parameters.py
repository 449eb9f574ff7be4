"""Short ways to declare parameters, and the options that map straight onto the engine's flags."""

from __future__ import annotations

import dataclasses
import shlex
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Union

from qgis import core
from qgis.core import (
    QgsProcessing,
    QgsProcessingOutputDefinition,
    QgsProcessingParameterDefinition,
    QgsProcessingParameterField,
    QgsProcessingParameterNumber,
)

Types = QgsProcessing.SourceType


@dataclass
class Option:
    """A parameter, and the command-line words for its value. Messages about its `flag` and `choices` get its labels."""

    definition: QgsProcessingParameterDefinition
    words: Callable[[Any], list[str]]
    flag: str = ""
    choices: dict[str, str] = dataclasses.field(default_factory=dict)


Input = Union[QgsProcessingParameterDefinition, Option]
Output = Union[QgsProcessingParameterDefinition, QgsProcessingOutputDefinition]


def described(
    definition: QgsProcessingParameterDefinition, help: str = "", advanced: bool = False
) -> QgsProcessingParameterDefinition:
    definition.setHelp(help)
    if advanced:
        definition.setFlags(definition.flags() | QgsProcessingParameterDefinition.Flag.FlagAdvanced)
    return definition


def raster(name: str, label: str) -> QgsProcessingParameterDefinition:
    return core.QgsProcessingParameterRasterLayer(name, label, optional=True)


def rasters(name: str, label: str) -> QgsProcessingParameterDefinition:
    return core.QgsProcessingParameterMultipleLayers(name, label, Types.TypeRaster, optional=True)


def features(name: str, label: str, optional: bool = True) -> QgsProcessingParameterDefinition:
    return core.QgsProcessingParameterFeatureSource(
        name, label, [Types.TypeVectorPolygon, Types.TypeVectorPoint], optional=optional
    )


def field(name: str, label: str, layer: str = "INPUT", **settings: bool) -> QgsProcessingParameterDefinition:
    return QgsProcessingParameterField(name, label, parentLayerParameterName=layer, **{"optional": True, **settings})


def text(name: str, label: str) -> QgsProcessingParameterDefinition:
    return core.QgsProcessingParameterString(name, label, optional=True)


def number(
    name: str, label: str, whole: bool = True, least: float = 0, default: float | None = None
) -> QgsProcessingParameterDefinition:
    kind = QgsProcessingParameterNumber.Type.Integer if whole else QgsProcessingParameterNumber.Type.Double
    return QgsProcessingParameterNumber(name, label, kind, default, optional=default is None, minValue=least)


def flag(
    definition: QgsProcessingParameterDefinition, help: str = "", advanced: bool = True, spelled: str | None = None
) -> Option:
    """An Option whose flag is its id in lower case, unless `spelled` otherwise."""
    word = spelled or "--" + definition.name().lower().replace("_", "-")

    def words(value: str | float | bool | None) -> list[str]:
        return (
            [] if value is None or value is False or value == "" else [word] if value is True else [f"{word}={value}"]
        )

    return Option(described(definition, help, advanced), words, word)


def switch(name: str, label: str, help: str = "", advanced: bool = True) -> Option:
    return flag(core.QgsProcessingParameterBoolean(name, label, False), help, advanced)


def choice(name: str, label: str, choices: dict[str, str], help: str = "", advanced: bool = True) -> Option:
    """Models store a choice by its position, so new ones go at the end. An empty key leaves the engine's default."""
    option = flag(core.QgsProcessingParameterEnum(name, label, list(choices.values()), defaultValue=0), help, advanced)
    return Option(option.definition, lambda index: option.words(list(choices)[index]), option.flag, choices)


RULES = {
    "": "Usual for the data (rook on rasters, queen on polygons, Delaunay on points)",
    "rook": "Rook: sharing a side",
    "queen": "Queen: sharing a side or a corner",
    "distance": "Within a distance",
    "knn": "The nearest few",
    "delaunay": "Delaunay triangles",
}


def graph_options(advanced: bool) -> list[Input]:
    """The neighbourhood and the border. The first three are read together by Job.neighbor_words."""
    size_help = (
        "For rook, queen and Delaunay, how many steps away (default 1); else the distance in metres, or how many."
    )
    rule_file = core.QgsProcessingParameterFile(
        "NEIGHBOR_FILE", "Own neighbours: a .gal, .gwt or kernel file", optional=True, fileFilter="All files (*)"
    )
    return [
        core.QgsProcessingParameterEnum("NEIGHBORS", "Neighbours", list(RULES.values()), defaultValue=0),
        described(number("NEIGHBOR_SIZE", "Neighbourhood size: steps, metres or number", whole=False), size_help),
        described(rule_file, "Replaces the choice of neighbours. A kernel is a text file with rows of weights.", True),
        choice(
            "DEPENDENCE",
            "Dependence",
            {
                "single": "The same for all neighbours",
                "direction": "Different in each compass direction",
                "order": "Different at each distance",
                "none": "None: plain logistic regression",
                "past": "Only neighbours at earlier times",
            },
            advanced=advanced,
        ),
        flag(text("DIRECTIONS", "Only these directions (of ew,ns,nwse,nesw)")),
        choice(
            "WEIGHTS", "Weights", {"": "Equal", "border": "By shared border", "inverse-distance": "By inverse distance"}
        ),
        switch("LINK_ISLANDS", "Link islands to their nearest neighbour"),
        flag(number("TOLERANCE", "Widest gap between polygons that touch, in map units", whole=False)),
        choice(
            "EDGES",
            "At the border",
            {
                "free": "Free: border sites just have fewer neighbours",
                "condition": "Condition: hold border sites at their observed values",
                "torus": "Torus: a full raster wraps around",
                "integrate": "Integrate: average over the unseen surroundings (likelihood methods)",
            },
            advanced=advanced,
        ),
    ]


def estimation_options() -> list[Option]:
    methods = {
        "mple": "Pseudolikelihood: fast, the usual choice",
        "firth": "Firth: for rare outcomes or perfect prediction",
        "cox-snell": "Cox-Snell bias correction",
        "coding": "Coding",
        "gpl": "Generalized pseudolikelihood",
        "lasso": "Lasso: choose among covariates",
        "mcml": "Monte Carlo likelihood: for an AIC or an incomplete survey",
        "sa": "Likelihood by stochastic approximation",
        "exact": "Exact likelihood: narrow maps only",
        "bayes": "Bayesian",
    }
    errors = {
        "": "Usual for the method (blocks, for pseudolikelihood)",
        "sandwich": "Sandwich: trusts the model",
        "bootstrap": "Bootstrap: trusts the model",
        "subsampling": "Subsampling",
        "blocks": "Blocks: safe on real maps",
    }
    centerings = {
        "centered": "Centered",
        "symmetric": "Symmetric: best under strong clustering",
        "traditional": "Traditional",
        "reversed": "Reversed: traditional, with yes and no swapped",
    }
    missing = {"drop": "Leave them out", "integrate": "Keep them, and predict them (best with Monte Carlo likelihood)"}
    return [
        choice("METHOD", "Method", methods, advanced=False),
        choice("CENTERING", "Centering", centerings, "What a neighbour's value is compared with."),
        choice("UNCERTAINTY", "Standard errors", errors),
        flag(number("REPLICATES", "Bootstrap replicates", least=10)),
        flag(number("COUNT", "Number of blocks for block errors (default 9)", least=3)),
        flag(number("BLOCK", "Block size of generalized pseudolikelihood (5, 9 or 13)", least=1)),
        choice("MISSING", "Sites without a response", missing),
        flag(number("LAGS", "Time steps of the past that count"), "With 0, time steps are independent replicates."),
        choice(
            "TRANSITION",
            "Change over time",
            {"": "Both ways", "gain": "Gain only: yes stays yes", "loss": "Loss only: no stays no"},
            "One-way change models only the sites that can still change. It needs a time step of the past.",
        ),
        choice(
            "LAG_DEPENDENCE",
            "Dependence on earlier neighbours",
            {"": "The same for all", "direction": "Different in each direction", "order": "Different at each distance"},
            "How the neighbours of earlier time steps count.",
        ),
    ]


def resample_option() -> Option:
    methods = {
        "": "Stop with a message",
        "nearest": "Nearest",
        "bilinear": "Bilinear",
        "cubic": "Cubic",
        "average": "Average",
        "mode": "Mode",
    }
    return choice("RESAMPLE", "Resample rasters on other grids", methods, "Categories always go by nearest or mode.")


def nodata_option() -> Option:
    help = "More values that mean missing, as in slope=-9999,-1; soil=0. With slope=none, the file's own code is data."

    def words(value: str | None) -> list[str]:
        items = [item.strip() for item in (value or "").split(";") if item.strip()]
        if not all("=" in item for item in items):
            raise ValueError("give a name and its codes, as in slope=-9999")
        return [f"--nodata={item}" for item in items]

    return Option(described(text("NODATA", "Codes for missing (such as slope=-9999)"), help, True), words, "--nodata")


def collapse_option() -> Option:
    help = "For repeated visits. The site is yes if any visit is, and the variable visits counts them."
    return switch("COLLAPSE", "Merge features at the same place into one site", help)


def even_steps_option() -> Option:
    return switch("EVEN_STEPS", "Treat uneven time steps as equal", "Each interval is one step, whatever its length.")


def precision_option() -> Option:
    help = "Simulation goes on until the probabilities are about this precise. Halving it takes four times as long."
    return flag(number("MC_ERROR", "Monte Carlo error to reach (default 0.005)", whole=False), help)


def sampler_option() -> Option:
    return choice("SAMPLER", "Sampler", {"": "Automatic", "perfect": "Perfect", "gibbs": "Gibbs", "cluster": "Cluster"})


def run_options() -> list[Option]:
    extra = described(text("EXTRA", "More command-line options"), "Any other flags, such as --algorithm moller.", True)
    return [
        flag(number("SEED", "Random seed"), "The same seed repeats a run exactly."),
        flag(number("THREADS", "Threads (default: all cores)", least=1)),
        Option(extra, lambda value: shlex.split((value or "").replace("\\", "\\\\"))),
    ]


def report(subject: str, optional: bool = True) -> core.QgsProcessingParameterFileDestination:
    """The Results Viewer lists reports by their labels, so each tool's has its own."""
    label = f"Report of {subject}"
    return core.QgsProcessingParameterFileDestination("REPORT", label, "HTML files (*.html)", optional=optional)
