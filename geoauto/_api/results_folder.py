"""The files of a fit: its model, coefficients, curves, map and report."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from geoauto._record import estimates, model_file
from geoauto._report.content import Content
from geoauto._runtime import notes
from geoauto._write import staging
from geoauto._write.map_files import require_resolution, write_maps
from geoauto._write.tables import write_csv

_NOT_ALWAYS_WRITTEN = ("curves.csv", "importance.csv", "odds_ratios.csv", "conditional.tif", "predictions.gpkg")


def write_results(
    content: Content, folder: Path, resolution: float | None, overwrite: bool, inputs: Sequence[Path]
) -> None:
    """Whatever can be refused is refused before the first file is written."""
    from geoauto._report.page import render

    assert content.study is not None and content.maps is not None
    record, sites = content.record, content.study.sites
    require_resolution(sites, resolution)
    coefficients = estimates.table(record, 0.05, content.scale).assign(converged=record.converged)
    ratios = None if content.change is None else estimates.odds_ratios(record, content.change, 0.05)
    with notes.gathered(), staging.staged(folder, overwrite, inputs, _NOT_ALWAYS_WRITTEN) as scratch:
        (scratch / "model.json").write_text(model_file.to_text(content.saved), "utf-8")
        write_csv(coefficients.reset_index(), scratch / "coefficients.csv")
        if content.curves is not None and content.importance is not None:
            both = [table for table in (content.curves, content.free_curves) if table is not None]
            curves = {table.attrs["neighbors"]: table.assign(neighbors=table.attrs["neighbors"]) for table in both}
            write_csv(pd.concat(curves, ignore_index=True), scratch / "curves.csv")
            write_csv(content.importance.reset_index(), scratch / "importance.csv")
        if ratios is not None:
            write_csv(ratios.reset_index(), scratch / "odds_ratios.csv")
        write_maps(sites, content.maps, scratch, "predictions", resolution)
        (scratch / "report.html").write_text(render(content), "utf-8")


def write_text(text: str, path: Path, overwrite: bool, inputs: Sequence[Path]) -> None:
    with staging.staged(path.parent, overwrite, inputs) as scratch:
        (scratch / path.name).write_text(text, "utf-8")
