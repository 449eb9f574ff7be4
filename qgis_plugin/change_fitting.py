"""The algorithm that fits one-way land change."""

from __future__ import annotations

import re

from qgis import core
from qgis.core import QgsProcessingContext, QgsProcessingException

from . import parameters as p
from .base import FIT
from .change import LandChange, cover_input, map_output, year_input
from .change_layers import Layer, Scene
from .fitting import FIT_HINTS, deliver_fit, fit_outputs, quoted, terms
from .job import Job
from .rasters import Raster
from .values import Parameters

_CHANGES = {"gain": "Gained: other land turns into it", "loss": "Lost: it turns into other land"}
_ESTIMATION = ("METHOD", "UNCERTAINTY", "COUNT", "REPLICATES")


def _tick(name: str, label: str, help: str, default: bool) -> p.Input:
    return p.described(core.QgsProcessingParameterBoolean(name, label, default), help)


class FitChange(LandChange):
    identifier, title = "fitchange", "Fit land change"
    section, hints = FIT, FIT_HINTS
    help = """Finds where one class of land is gained or lost between two dates, such as land that is built on or forest
        that is cleared.

        Choose two land-cover rasters with the same codes, and the class. Then add what may explain the change: rasters
        on the same grid, and vector layers such as roads, to which the distance is measured for you. Only the cells
        that could change are modelled, and a cell's neighbours in the earlier map always count.

        <b>Reading the result.</b> The map is the probability of the class at the later date, in the cells that could
        change. A positive coefficient makes it more likely: more gain, or less loss. Among the coefficients,
        <i>distance_to</i> is in metres, <i>nearby</i> is the share within the radius, <i>previous</i> is the earlier
        class, and <i>lag1_neighbors</i> counts the neighbours that were in the class.

        Next, run <i>Validate a land-change forecast</i> if you have a third date, and <i>Forecast land change</i>."""

    def inputs(self) -> list[p.Input]:
        classes = core.QgsProcessingParameterString("CLASS", "Code of the class that changes (such as 2, or 21, 22)")
        distances = core.QgsProcessingParameterMultipleLayers(
            "DISTANCES", "Vector layers to measure the distance to", p.Types.TypeVectorAnyGeometry, optional=True
        )
        within = core.QgsProcessingParameterBoolean("WITHIN_STEP", "Neighbours also count within a step", False)
        estimation = [option for option in p.estimation_options() if option.definition.name() in _ESTIMATION]
        for option in estimation:
            p.described(option.definition, option.definition.help(), advanced=True)
        return [
            cover_input("EARLIER", "Earlier land cover", "A raster of class codes."),
            year_input("EARLIER_YEAR"),
            cover_input(
                "LATER", "Later land cover", "The same codes on the same grid. Keep your newest map for a test."
            ),
            year_input("LATER_YEAR"),
            p.described(classes, "As the raster stores it. Several codes count as one class."),
            p.choice("TRANSITION", "The class is", _CHANGES, "Change the other way is counted, and ignored.", False),
            p.described(p.rasters("COVARIATES", "Covariates that are numbers"), "Rasters such as slope or elevation."),
            p.described(p.rasters("CATEGORIES", "Covariates that are categories"), "Rasters such as soil or zoning."),
            p.described(distances, "Roads, rivers, towns. They may be in any CRS."),
            _tick(
                "CLASS_DISTANCE",
                "Use the distance to the edge of the class",
                "Its logarithm, in the earlier map. Change mostly spreads from where it has already happened.",
                True,
            ),
            _tick(
                "EARLIER_CLASS",
                "Use each cell's earlier class",
                "Lets fields be built on sooner than forest, say. The land that can change must have several classes.",
                False,
            ),
            _tick("CLASS_SHARE", "Use the share of the class within a radius", "In the earlier map.", False),
            p.described(p.number("RADIUS", "That radius, in metres", False, default=500), "Several cells wide."),
            p.resample_option(),
            p.nodata_option(),
            p.Option(
                p.described(within, "Slower. Simulated futures are more clumped, but seldom more accurate.", True),
                lambda value: [] if value else ["--dependence=past"],
            ),
            *estimation,
            *p.run_options(),
        ]

    def outputs(self) -> list[p.Output]:
        help = "The fitted probability of the class at the later date, in the cells that could change."
        return [map_output("OUTPUT", "Fitted probability", help), *fit_outputs()]

    def gather(self, parameters: Parameters, context: QgsProcessingContext) -> Scene:
        earlier, later = (self._cover_map(parameters, name, context) for name in ("EARLIER", "LATER"))
        if earlier is None or later is None or earlier.source == later.source:
            raise QgsProcessingException("Choose two different rasters as the earlier and the later land cover.")
        first = self._year_of(earlier, parameters, "EARLIER", context)
        last = self._year_of(later, parameters, "LATER", context)
        if first >= last:
            raise QgsProcessingException(
                f"The earlier land cover is of {first}, and the later of {last}. Swap them, or correct the years."
            )
        typed = self.parameterAsString(parameters, "CLASS", context)
        if not re.fullmatch(r"\s*-?\d+([\s,;]+-?\d+)*\s*", typed):
            raise QgsProcessingException(
                f'Cannot read "{typed}" as a class. Give its number in the raster, such as 2, or several: 21, 22.'
            )
        self._codes = [int(code) for code in re.findall(r"-?\d+", typed)]

        variables: dict[str, Layer] = {}
        self._names: dict[str, list[str]] = {"COVARIATES": [], "CATEGORIES": [], "DISTANCES": []}
        for key, names in self._names.items():
            for layer in self._chosen(parameters, key, context):
                if layer.source in (earlier.source, later.source):
                    raise QgsProcessingException(
                        f"{layer.name} is the land cover itself, so take it out of the covariates. "
                        'To use the earlier map, tick "Use each cell\'s earlier class".'
                    )
                if isinstance(layer, Raster) and len(layer.bands) > 1:
                    raise QgsProcessingException(
                        f"{layer.name} has several bands. Take those you need out with Rearrange Bands, one at a time."
                    )
                if variables.setdefault(layer.name, layer).source != layer.source:
                    raise QgsProcessingException(f"Two layers are called {layer.name}. Rename one in the Layers panel.")
                names.append(layer.name)
        cover = "cover"
        while cover in variables:
            cover = f"land_{cover}"
        return Scene(cover, {first: earlier, last: later}, variables)

    def _formula(self, job: Job) -> str:
        cover, codes, is_loss = self._scene.cover, self._codes, list(_CHANGES)[job["TRANSITION"]] == "loss"
        inside = f"{cover} == {codes[0]}" if len(codes) == 1 else f"{cover} in {codes}"
        outside = f"{cover} != {codes[0]}" if len(codes) == 1 else f"{cover} not in {codes}"
        found = terms(self._names["COVARIATES"], self._names["CATEGORIES"])
        found += [f"distance_to({quoted(name)})" for name in self._names["DISTANCES"]]
        if job["CLASS_DISTANCE"]:
            found.append(f"log(distance_to({outside if is_loss else inside}))")
        if job["CLASS_SHARE"]:
            found.append(f"nearby({inside}, {job['RADIUS']})")
        if job["EARLIER_CLASS"] and is_loss and len(codes) == 1:
            job.feedback.pushInfo("The earlier class is left out, as it is the same in every cell that can be lost.")
        elif job["EARLIER_CLASS"]:
            found.append(f"C(previous({cover}))")
        return f"I({inside}) ~ {' + '.join(found) or 1}"

    def work(self, job: Job) -> None:
        flags, data = self._scene.words(job)
        job.run("fit", [*flags, "--lags=1"], [self._formula(job), *data])
        deliver_fit(job, f"Class {', '.join(map(str, self._codes))}")
        job.deliver_file("OUTPUT", "conditional.tif", f"in {max(self._scene.maps)}: fitted probability")
