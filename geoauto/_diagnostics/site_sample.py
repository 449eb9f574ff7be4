"""The terms that curves and profiles are averaged over: all of a small study, or some from all over a large one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from geoauto._formula.expression import Column
from geoauto._model.model import Model
from geoauto._study.study import Study, joined


class Drawn(NamedTuple):
    """A Model, its sites that are in the sample, and their covariates."""

    model: Model
    chosen: np.ndarray
    columns: dict[str, Column]


def draw_terms(study: Study, theta: np.ndarray, most: int) -> Iterator[Drawn]:
    """At most `most` terms. The seed is fixed, so a study always gives the same ones."""
    pieces = [study.piece()] if study.affordable_whole else study.even_sample
    usable = [np.flatnonzero(_usable(piece.model)[: len(piece.rows)]) for piece in pieces]
    kept = np.ones(sum(map(len, usable)), bool)
    if len(kept) > most:
        logits = [piece.model.logits(theta)[sites] for piece, sites in zip(pieces, usable, strict=True)]
        kept = _evenly_by_rank(np.concatenate(logits), most)
    for piece, sites, keep in zip(pieces, usable, np.split(kept, np.cumsum([*map(len, usable)])), strict=False):
        if not keep.any():
            continue
        model, chosen = piece.model, np.zeros(piece.model.size, bool)
        chosen[sites[keep]] = True
        rows = piece.rows[sites[keep]]
        if not keep.all():
            model = model.restricted(chosen)
            assert model.halo is not None
            chosen = ~model.halo
        yield Drawn(model, chosen, {name: piece.sites.columns[name][rows] for name in study.design.formula.covariates})


def _evenly_by_rank(logits: np.ndarray, count: int) -> np.ndarray:
    """Marks `count` of them. A rare outcome's probability lies in a few sites, and these get just their share."""
    shuffled = np.random.default_rng(0).permutation(len(logits))  # or equal logits would be taken in stripes
    ranked = shuffled[np.argsort(logits[shuffled], kind="stable")]
    chosen = np.zeros(len(logits), bool)
    chosen[ranked[((np.arange(count) + 0.5) * len(logits) / count).astype(int)]] = True
    return chosen


def _usable(model: Model) -> np.ndarray:
    """A model without links needs no response."""
    if model.graph.names or model.observed.any():
        return model.terms
    return np.ones(model.size, bool) if model.halo is None else ~model.halo


@dataclass(frozen=True, eq=False)
class SiteSample:
    """Sites with their covariates, their logits given the observed neighbours, and the logits' gradients."""

    columns: dict[str, Column]
    logits: np.ndarray
    gradients: np.ndarray
    sampled: bool

    @classmethod
    def of(cls, study: Study, theta: np.ndarray, most: int) -> "SiteSample | None":
        """None if no site was observed with all its neighbours."""
        parts = list(draw_terms(study, theta, most))
        if not parts:
            return None
        found = [[values[..., part.chosen] for values in part.model.gradients(theta)] for part in parts]
        logits, gradients = (np.concatenate(values, axis=-1) for values in zip(*found, strict=True))
        columns = {name: joined([part.columns[name] for part in parts]) for name in parts[0].columns}
        sampled = not study.affordable_whole or len(logits) < np.count_nonzero(_usable(study.piece().model))
        return cls(columns, logits, gradients, bool(sampled))

    @property
    def size(self) -> int:
        return len(self.logits)
