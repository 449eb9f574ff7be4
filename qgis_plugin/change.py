"""What the algorithms of one-way land change share: their inputs, and how they read layers and years."""

from __future__ import annotations

from qgis import core
from qgis.core import QgsProcessingContext, QgsProcessingException, QgsProcessingFeedback

from . import parameters as p
from . import recall
from .base import Algorithm
from .change_layers import Layer, Scene, snapshot, year_in_name
from .rasters import Raster
from .values import Parameters


def cover_input(name: str, label: str, help: str, optional: bool = False, advanced: bool = False) -> p.Input:
    return p.described(core.QgsProcessingParameterRasterLayer(name, label, optional=optional), help, advanced)


def year_input(name: str) -> p.Input:
    year = p.number(name, "Its year, if that is not in the layer's name", least=1000)
    year.setMaximum(2999)
    return p.described(year, "Four digits. A layer called cover_1991 needs none.")


def map_output(name: str, label: str, help: str, optional: bool = True) -> p.Output:
    return p.described(core.QgsProcessingParameterRasterDestination(name, label, optional=optional), help)


class LandChange(Algorithm):
    """A subclass gathers its layers into a Scene on the main thread, and works on that."""

    _scene: Scene

    def tags(self) -> list[str]:
        return ["land", "cover", "use", "change", "urban", "growth", "deforestation", "forecast", "transition"]

    def gather(self, parameters: Parameters, context: QgsProcessingContext) -> Scene:
        raise NotImplementedError

    def checkParameterValues(self, parameters: Parameters, context: QgsProcessingContext) -> tuple[bool, str]:
        is_sound, message = super().checkParameterValues(parameters, context)
        try:
            if is_sound:
                self.gather(parameters, context)
        except QgsProcessingException as error:
            return False, str(error)
        return is_sound, message

    def prepareAlgorithm(
        self, parameters: Parameters, context: QgsProcessingContext, feedback: QgsProcessingFeedback
    ) -> bool:
        super().prepareAlgorithm(parameters, context, feedback)
        self._scene = self.gather(parameters, context)
        self._layers = recall.Layers(self._scene.sources())
        return True

    def _chosen(self, parameters: Parameters, name: str, context: QgsProcessingContext) -> list[Layer]:
        given = parameters.get(name)
        if not given:
            return []
        if self.parameterDefinition(name).type() == "multilayer":
            layers = self.parameterAsLayerList(parameters, name, context)
        else:
            layers = [self.parameterAsLayer(parameters, name, context)]
        if None in layers or len(layers) < (len(given) if isinstance(given, list) else 1):
            raise QgsProcessingException(f'Cannot open a layer of "{self.parameterDefinition(name).description()}".')
        return [snapshot(layer) for layer in layers]

    def _cover_map(self, parameters: Parameters, name: str, context: QgsProcessingContext) -> Raster | None:
        for layer in self._chosen(parameters, name, context):
            if not isinstance(layer, Raster) or len(layer.bands) != 1:
                raise QgsProcessingException(
                    f"{layer.name} is not one band of classes. Take the band out with Rearrange Bands, and choose that."
                )
            return layer
        return None

    def _year_of(
        self, raster: Raster, parameters: Parameters, name: str, context: QgsProcessingContext, known: int = 0
    ) -> int:
        year = self.parameterAsInt(parameters, f"{name}_YEAR", context) or known or year_in_name(raster)
        if not year:
            raise QgsProcessingException(f"The name {raster.name} does not tell its year. Fill in the year below it.")
        return year
