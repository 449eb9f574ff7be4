"""The algorithm that draws the neighbour graph."""

from __future__ import annotations

from qgis import core
from qgis.core import QgsProcessingException

from . import parameters as p
from .base import Algorithm
from .job import Job
from .values import Values


class Neighbors(Algorithm):
    identifier, title = "neighbors", "Show the neighbour graph"
    hints = {
        "INPUT": "The sites whose neighbours you want to see.",
        "RASTER": "Its cells with data are the sites.",
        "OUTPUT": "A line for each pair of neighbours.",
        "SITES": "A point for each site, coloured by how many neighbours it has.",
        "GAL": "The graph as text, which you can edit and then choose as your own neighbours.",
    }
    help = """Draws a line between every two sites that count as neighbours, so that you can check a neighbourhood
        before you fit with it. Choose a layer or a raster.

        Look for islands, which have no neighbours and are named in the log, and for links that are missing where
        polygons were drawn with gaps."""

    def inputs(self) -> list[p.Input]:
        return [
            p.features("INPUT", "Layer of polygons or points"),
            p.raster("RASTER", "Or a raster"),
            *p.graph_options(advanced=False),
            p.flag(p.field("UNIT", "Id field")),
            p.collapse_option(),
        ]

    def outputs(self) -> list[p.Output]:
        return [
            core.QgsProcessingParameterFeatureSink("OUTPUT", "Links", p.Types.TypeVectorLine),
            core.QgsProcessingParameterFeatureSink(
                "SITES", "Sites by number of neighbours", p.Types.TypeVectorPoint, optional=True
            ),
            core.QgsProcessingParameterFileDestination(
                "GAL", "Neighbours file", "GAL files (*.gal)", optional=True, createByDefault=False
            ),
        ]

    def check(self, values: Values) -> None:
        if bool(values.rasters["RASTER"]) == (values["INPUT"] is not None):
            raise QgsProcessingException("Choose either a layer or a raster.")

    def work(self, job: Job) -> None:
        rasters = job.rasters["RASTER"]
        flags, files = job.raster_words({"cells": (rasters[0], rasters[0].bands[0])} if rasters else {})
        files += job.feature_file("INPUT")
        job.subject = rasters[0].name if rasters else job["INPUT"].sourceName()
        job.run("neighbors", [*flags, *job.neighbor_words()], files)
        job.deliver_features("OUTPUT", "links.gpkg")
        job.deliver_features("SITES", "sites.gpkg")
        job.deliver_file("GAL", "neighbors.gal")
