"""The sample data, with the values that fit a first model to each."""

from __future__ import annotations

import shutil
from dataclasses import dataclass

from qgis.core import QgsMapLayer, QgsProject, QgsRasterLayer, QgsVectorLayer

from . import engine


@dataclass(frozen=True)
class Sample:
    """`layers` gives parameters their layers by name, the one to show first. `values` has the other parameters."""

    title: str
    folder: str
    credit: str
    layers: dict[str, str | list[str]]
    values: dict[str, str | int]
    algorithm: str = "geoauto:fitraster"

    @property
    def shown(self) -> str:
        """The parameter whose layer goes on top."""
        return next(iter(self.layers))

    def load(self) -> dict[str, str | int | list[str]]:
        """Add the layers to the project, and return the algorithm's parameters."""
        ids = {layer.name(): layer.id() for layer in self._add_layers()}
        parameters: dict[str, str | int | list[str]] = dict(self.values)
        for parameter, names in self.layers.items():
            parameters[parameter] = ids[names] if isinstance(names, str) else [ids[name] for name in names]
        return parameters

    def _add_layers(self) -> list[QgsMapLayer]:
        # Copies, because Windows locks a loaded file, and the plugin could then not be updated.
        shipped, folder = engine.PLUGIN / "sample_data", engine.local_folder() / "sample_data" / self.folder
        folder.mkdir(parents=True, exist_ok=True)
        for path in [shipped / "README.md", *(shipped / self.folder).iterdir()]:
            if not (folder / path.name).exists():
                shutil.copyfile(path, folder / path.name)
        layers = [QgsVectorLayer(str(path), path.stem, "ogr") for path in sorted(folder.glob("*.geojson"))]
        rasters = sorted(folder.glob("*.tif"), key=lambda path: (path.stem != self.layers[self.shown], path))
        layers += [QgsRasterLayer(str(path), path.stem) for path in rasters]
        project = QgsProject.instance()
        loaded = {(layer.source(), layer.name()): layer for layer in project.mapLayers().values()}
        new = [layer for layer in layers if (layer.source(), layer.name()) not in loaded]
        if new:
            group = project.layerTreeRoot().insertGroup(0, self.title)
            for layer in new:
                group.addLayer(project.addMapLayer(layer, False)).setExpanded(False)
        return [loaded.get((layer.source(), layer.name()), layer) for layer in layers]


SAMPLES = (
    Sample(
        "Gorilla nests",
        "gorillas",
        "Data of the Wildlife Conservation Society Takamanda-Mone Landscape Project (GPL, version 2 or later).",
        {"RESPONSE": "nest", "COVARIATES": ["elevation", "slope"], "CATEGORIES": ["vegetation"]},
        {},
    ),
    Sample(
        "A growing town",
        "new_town",
        "The town is imaginary. In its land cover, 1 is forest, 2 is built land and 3 is fields.",
        {"LATER": "cover_2010", "EARLIER": "cover_2000", "COVARIATES": ["slope"], "DISTANCES": ["roads"]},
        {"CLASS": "2"},
        "geoauto:fitchange",
    ),
)
