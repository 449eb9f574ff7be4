"""A graph to look at or export."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from geoauto._graph import matching
from geoauto._graph.longitudes import full_turn, near
from geoauto._graph.rule import Neighbors
from geoauto._graph.space import Grid
from geoauto._options.choices import Dependence, Direction, Edges, Weighting
from geoauto._options.inputs import Inputs
from geoauto._read.catalog import Catalog
from geoauto._read.sources import Data
from geoauto._report.summary import Summary
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, listing, require_choice
from geoauto._runtime.runner import running
from geoauto._study.held import Held
from geoauto._study.opening import Structure, open_study
from geoauto._study.study import Study
from geoauto._write import staging
from geoauto._write.styles import VIRIDIS, Style, write_line_style, write_vector_style
from geoauto._write.tables import write_csv, write_layer

if TYPE_CHECKING:
    from libpysal.graph import Graph


class Neighborhood:
    """The links between the sites in use. Over time, those of the fullest slice.

    A raster's `ids` are its cell numbers, row by row from 0. Other data keep their index or `unit` column.

    Attributes
    ----------
    ids, degrees, islands, held
        The sites, their numbers of neighbours, those with none, and those held at their observed values.
    classes, n_links, n_components
        The names of the dependence parameters, and the counts of links and of connected parts.

    Examples
    --------
    >>> geoauto.neighbors("sample_data/nc_sids/sids2.shp").to_sparse().shape
    (100, 100)
    """

    def __init__(self, study: Study, paths: Sequence[Path]) -> None:
        piece, self._space, self._paths = study.piece("The graph"), study.sites.space, paths
        units, steps = study.sites.locate(piece.rows)
        per_slice = np.bincount(steps)
        last_of_the_fullest = np.flatnonzero(per_slice == per_slice.max())[-1]
        shown = np.zeros(piece.model.size, bool)
        shown[: len(steps)] = steps == last_of_the_fullest
        self._graph, self._units = piece.model.graph.subgraph(shown), units[shown[: len(units)]]
        self._held, self._rules = piece.to_hold[shown], str(study.spec.rules)
        self.ids = pd.Index(self._units) if isinstance(self._space, Grid) else pd.Index(self._space.ids)[self._units]
        self.classes = [name for name, lag in zip(self._graph.names, self._graph.lags, strict=True) if not lag]
        self.n_links = len(self._graph.pairs[0])
        self.n_components = len(np.unique(self._graph.components))
        self.degrees = pd.Series(self._graph.degree, self.ids, name="degree")
        self.islands = self._space.labels(self._units[self._graph.degree == 0])
        self.held = self.ids[self._held]

    def to_sparse(self, name: str | None = None) -> sparse.csr_array:
        """The weights in the order of `ids`: of one class, or of all added up."""
        if name is not None:
            require_choice("name", name, self.classes)
        graph = self._graph
        return graph.matrix(graph.weight * (True if name is None else graph.kind == graph.names.index(name)))

    def to_libpysal(self, name: str | None = None) -> "Graph":
        """A libpysal Graph."""
        from libpysal.graph import Graph

        return Graph.from_sparse(self.to_sparse(name), ids=self._distinct_ids().tolist())

    def to_gal(self, path: str | os.PathLike[str], name: str | None = None) -> None:
        """Write a .gal file, which holds links without their weights."""
        with staging.staged(Path(path).parent, True, self._paths) as scratch:
            (scratch / Path(path).name).write_text(self._gal(name), "utf-8")

    def to_frame(self) -> pd.DataFrame:
        """A row for each link, with a line to draw where the sites have coordinates."""
        graph, space = self._graph, self._space
        once = graph.source < graph.indices
        first, second, ids = graph.source[once], graph.indices[once], matching.spelled(self.ids)
        classes = np.array(graph.names, object)[graph.kind[once]]
        frame = pd.DataFrame(
            {"source": ids[first], "target": ids[second], "class": classes, "weight": graph.weight[once]}
        )
        if not isinstance(space, Grid) and space.geometry is None:
            return frame
        import geopandas
        import shapely

        centres = space.centres(self._units)
        starts, ends = centres[first], centres[second]
        if (turn := full_turn(space.crs)) is not None:  # a link across the seam is drawn the short way
            ends[:, 0] = near(ends[:, 0], starts[:, 0], turn)
        lines = shapely.linestrings(np.stack([starts, ends], axis=1))
        return geopandas.GeoDataFrame(frame, geometry=lines, crs=space.crs)

    def summary(self) -> Summary:
        """Counts, degrees, components, islands and held sites."""
        degree = self._graph.degree
        counts = pd.Series(degree).value_counts().sort_index()
        by_class = np.bincount(self._graph.kind, minlength=len(self.classes)) // 2
        facts = {
            "Neighbours": self._rules,
            "Sites": f"{len(degree):,}",
            "Links": f"{self.n_links:,}",
            "Degree": f"{degree.min()} to {degree.max()}, mean {degree.mean():.2f}",
            "Sites by degree": listing((f"{value}: {count:,}" for value, count in counts.items()), 20),
            "Components": f"{self.n_components:,}, the largest of {np.bincount(self._graph.components).max():,} sites",
            "Islands": f"{len(self.islands):,}",
            "Held": f"{len(self.held):,}",
        }
        if len(self.classes) > 1:
            facts["Links"] += f" ({listing(map('{}: {:,}'.format, self.classes, by_class))})"
        if self.islands:
            facts["Islands"] += f": {listing(self.islands, 30)}"
        if len(self.held):
            facts["Held"] += f": {listing(self._space.labels(self._units[self._held]))}"
        return Summary("\n".join(f"{name:<17}{value}" for name, value in facts.items()))

    def write(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write links.gpkg and sites.gpkg (CSV without coordinates), and neighbors.gal where the ids allow."""
        links, graph = self.to_frame(), self._graph
        sites = pd.DataFrame(
            {
                "id": matching.spelled(self.ids),
                "degree": graph.degree,
                "component": graph.components,
                "held": self._held,
            }
        )
        with notes.gathered(), staging.staged(Path(folder), overwrite, self._paths) as scratch:
            if "geometry" in links:
                import geopandas

                points = geopandas.points_from_xy(*self._space.centres(self._units).T, crs=self._space.crs)
                write_layer(links, scratch / "links.gpkg")
                write_line_style(scratch / "links.gpkg")
                write_layer(geopandas.GeoDataFrame(sites, geometry=points), scratch / "sites.gpkg")
                write_vector_style(
                    scratch / "sites.gpkg", "degree", Style(VIRIDIS, 0, 5 * np.ceil(max(graph.degree.max(), 1) / 5)), 0
                )
            else:
                write_csv(links, scratch / "links.csv")
                write_csv(sites, scratch / "sites.csv")
            if self.ids.is_unique and not any(re.search(r"\s|^$", key) for key in matching.spelled(self.ids)):
                (scratch / "neighbors.gal").write_text(self._gal(None), "utf-8")

    def __repr__(self) -> str:
        return f"<geoauto.Neighborhood: {self._rules}; {repr(self._graph)[10:]}"

    def _distinct_ids(self) -> pd.Index:
        if self.ids.has_duplicates:
            raise GeoautoError(
                f"The ids repeat {listing(self.ids[self.ids.duplicated()])}. Name an id column with unit."
            )
        return self.ids

    def _gal(self, name: str | None) -> str:
        ids, matrix = matching.spelled(self._distinct_ids()), self.to_sparse(name)
        if spaced := [key for key in ids if re.search(r"\s|^$", key)]:
            raise GeoautoError(
                f"A .gal file cannot hold ids with spaces, such as {spaced[0]!r}. Choose another unit column."
            )
        rows = np.split(ids.to_numpy()[matrix.indices], matrix.indptr[1:-1])
        has_key = re.fullmatch(r'[^\s"]+', str(self.ids.name or ""))
        header = f"0 {len(ids)} sites {self.ids.name}" if has_key else len(ids)
        return f"{header}\n" + "".join(
            f"{key} {len(row)}\n{' '.join(row)}\n" for key, row in zip(ids, rows, strict=True)
        )


def neighbors(
    data: Data,
    neighbors: "Neighbors | None" = None,
    *,
    formula: str = "~ 1",
    dependence: Dependence = "single",
    edges: Edges = "free",
    directions: Sequence[Direction] | None = None,
    weights: Weighting | None = None,
    link_islands: bool = False,
    tolerance: float | None = None,
    held: "Held | None" = None,
    inputs: Inputs | None = None,
) -> Neighborhood:
    """Build the graph that `fit` would use.

    Parameters
    ----------
    formula
        Only the sites that have its variables count.
    inputs
        How to read the data. The other arguments are as in `fit`.

    Examples
    --------
    >>> geoauto.neighbors("sample_data/nc_sids/sids2.shp", "rook").n_links
    231
    """
    structure = Structure(
        neighbors=neighbors, dependence=dependence, directions=directions, weights=weights,
        link_islands=link_islands, tolerance=tolerance, edges=edges, held=held,
    )  # fmt: skip
    with notes.gathered(), running(None) as runner:
        catalog = Catalog(data, inputs or Inputs())
        return Neighborhood(
            open_study(formula, catalog, structure, runner, needs_response=False, whole="The graph"), catalog.paths
        )
