"""Covariates that read the response, carried along a simulated future."""

import numpy as np
import pandas as pd

from geoauto._formula.expression import Column, Columns
from geoauto._runtime import notes
from geoauto._sites.slicing import by_unit
from geoauto._study.derived import next_values
from geoauto._study.study import Study


class Follower:
    """A draw says only yes or no. So a site that changes takes the commonest values of the sites that were like it."""

    def __init__(self, study: Study) -> None:
        assert study.selection.future is not None
        self._sites, self._design, self._last = study.sites, study.design, study.selection.future - 1
        self._formula, piece = study.design.formula, study.piece()
        self._rows, layout = piece.rows, piece.model.layout
        self._unit, latest = layout.unit, layout.step == self._last
        self._observed = np.full(self._sites.space.size, -1)
        self._observed[layout.unit[latest]] = piece.model.y[latest]
        self._slices = [
            {name: by_unit(self._sites, values, step) for name, values in self._sites.columns.items()}
            for step in range(self._last, int(layout.step.max()))
        ]
        self._donors = [self._donor(value) for value in (0, 1)]
        if study.spec.start is not None and (donor := self._donors[1 - study.spec.start]) is not None:
            for name in self._formula.outcomes:
                values = pd.Series(self._slices[0][name])
                if values[self._observed == self._observed[donor]].nunique() > 1:
                    notes.note(
                        f"After the first step, a site that has changed counts as having {name} {values[donor]}."
                    )

    def _donor(self, value: int) -> int | None:
        """A unit with this response and the commonest values of the variables behind it."""
        units = np.flatnonzero(self._observed == value)
        table = pd.DataFrame({name: self._slices[0][name][units] for name in self._formula.outcomes}, units)
        groups = table.groupby(list(table), observed=True).ngroup()
        return int(groups.index[groups == groups.mode()[0]][0]) if len(units) else None

    def design(
        self, ahead: int, earlier: np.ndarray, y: np.ndarray, sites: np.ndarray, needed: np.ndarray, carried: Columns
    ) -> tuple[np.ndarray, Columns]:
        """The design of some Model `sites`, `ahead` steps past the first, once the `earlier` ones have drawn `y`.

        The covariates by unit come back too, to be `carried` into the next call.
        """
        like = np.arange(self._sites.space.size)  # the unit whose observed values each unit now has
        units = self._unit[earlier]
        for value, donor in enumerate(self._donors):
            if donor is not None:
                like[units[(y == value) & (self._observed[units] != value)]] = donor
        drawn = {name: self._slices[0][name][like] for name in self._formula.outcomes}
        following = next_values(self._sites, self._formula, {**self._slices[ahead], **carried, **drawn})
        columns: dict[str, Column] = {name: values[self._rows[sites]] for name, values in self._sites.columns.items()}
        columns |= {name: values[self._unit[sites]] for name, values in following.items()}
        return self._design.matrix(columns, len(sites), needed), following
