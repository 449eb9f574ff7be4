"""What the user entered in a dialog, and the mistakes that show without the engine."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qgis.core import QgsProcessingContext, QgsProcessingException

from . import destinations
from .parameters import RULES
from .rasters import Raster

if TYPE_CHECKING:
    from .base import Algorithm

Parameters = dict[str, Any]  # as QGIS passes them: text, numbers, layers, definitions and lists


class Values:
    """Reading these starts nothing and writes nothing."""

    def __init__(
        self,
        algorithm: Algorithm,
        parameters: Parameters,
        context: QgsProcessingContext,
        rasters: dict[str, list[Raster]],
    ) -> None:
        self._algorithm, self._parameters, self._context, self.rasters = algorithm, parameters, context, rasters

    def __getitem__(self, name: str) -> Any:
        """A parameter's value; None for a number that was left empty."""
        definition = self._algorithm.parameterDefinition(name)
        kind, given = definition.type(), self._parameters.get(name, definition.defaultValue())
        if kind == "number":
            if given is None or given == "" or str(given) == "NULL":
                return None
            value = self._read("Double", name)
            return int(value) if value.is_integer() else value
        if kind == "field" and definition.allowMultiple():
            return self._read("Strings" if hasattr(self._algorithm, "parameterAsStrings") else "Fields", name)
        return self._read(
            {"enum": "Enum", "boolean": "Bool", "band": "Int", "source": "Source"}.get(kind, "String"), name
        )

    def _read(self, kind: str, name: str) -> Any:
        return getattr(self._algorithm, f"parameterAs{kind}")(self._parameters, name, self._context)

    def has(self, name: str) -> bool:
        return self._algorithm.parameterDefinition(name) is not None

    def label(self, name: str) -> str:
        return str(self._algorithm.parameterDefinition(name).description())

    def destination(self, name: str) -> str:
        """Where an output should go; empty if it is skipped."""
        return destinations.spelled(self._parameters.get(name))

    def files_to_write(self) -> dict[str, Path]:
        """The outputs for which the user has named a file."""
        names = [definition.name() for definition in self._algorithm.destinationParameterDefinitions()]
        return {name: path for name in names if (path := destinations.file_of(self.destination(name)))}

    def option_words(self) -> list[str]:
        words = []
        for option in self._algorithm.options:
            name = option.definition.name()
            try:
                words += option.words(self[name])
            except ValueError as error:
                raise QgsProcessingException(f'Cannot read "{self.label(name)}": {error}.') from error
        return words

    def neighbor_words(self) -> list[str]:
        rule, size, path = list(RULES)[self["NEIGHBORS"]], self["NEIGHBOR_SIZE"], self["NEIGHBOR_FILE"]
        if path:
            return ["--neighbors", path if path.lower().endswith((".gal", ".gwt")) else f"kernel:{path}"]
        if rule in ("distance", "knn") and not size:
            raise QgsProcessingException(
                "Fill in the neighbourhood size: the distance in metres, or the number of neighbours."
            )
        if size and not rule:
            raise QgsProcessingException("A neighbourhood size needs a choice of neighbours other than the usual.")
        return ["--neighbors", f"{rule}:{size}" if size else rule] if rule else []

    def require_usable(self) -> None:
        """The checks that every algorithm needs."""
        self.option_words()
        if all(map(self.has, ("NEIGHBORS", "NEIGHBOR_SIZE", "NEIGHBOR_FILE"))):
            self.neighbor_words()
        read = [raster.source for rasters in self.rasters.values() for raster in rasters]
        for definition in self._algorithm.parameterDefinitions():
            name = definition.name()
            if definition.type() == "source" and (source := self[name]) is not None:
                if source.featureCount() == 0:
                    raise QgsProcessingException(
                        f"{source.sourceName()} has no features to use. Check its selection and its filter."
                    )
                if (layer := self._read("VectorLayer", name)) is not None:
                    read.append(layer.source().partition("|")[0])
            elif definition.type() == "field":
                self._require_fields(name, definition.parentLayerParameterName())
            elif definition.type() == "file":
                read.append(self[name])
        self._require_writable([path for path in read if os.path.isfile(path)])

    def _require_fields(self, name: str, parent: str) -> None:
        chosen = self[name] if isinstance(self[name], list) else [self[name]]
        if not any(chosen) or self._algorithm.parameterDefinition(parent).type() != "source":
            return
        source = self[parent]
        for field in chosen if source is not None else ():
            if source.fields().lookupField(field) < 0:
                raise QgsProcessingException(
                    f'{source.sourceName()} has no field {field}. Change "{self.label(name)}".'
                )

    def _require_writable(self, inputs: list[str]) -> None:
        taken: dict[Path, str] = {}
        for name, path in self.files_to_write().items():
            cause = destinations.obstacle(path)
            if os.path.exists(path) and any(os.path.samefile(path, other) for other in inputs):
                cause = "it is an input, and is never overwritten"
            elif taken.setdefault(path, name) != name:
                cause = f'"{self.label(taken[path])}" goes there too'
            if cause:
                raise QgsProcessingException(
                    f'Cannot write {path}: {cause}. Choose another file for "{self.label(name)}".'
                )
