"""Where a model's sites lie, for the methods that need more than links: blocks, windows and orderings."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Layout:
    """`unit` numbers each site's cell or feature, and `step` its time slice.

    A raster gives its `shape`, the axes that `wrap`, and where its `corner` lies on the input's grid. Other data
    may give each unit's `positions`, in a space where straight lines measure true distance, and its `ranks`.
    """

    unit: np.ndarray
    step: np.ndarray
    shape: tuple[int, int] | None = None
    wrap: tuple[bool, bool] = (False, False)
    positions: np.ndarray | None = None
    ranks: np.ndarray | None = None
    corner: tuple[int, int] = (0, 0)

    @cached_property
    def places(self) -> np.ndarray | None:
        """Each site's row and column, or position, as [site, axis]."""
        if self.shape is not None:
            return np.column_stack(np.divmod(self.unit, self.shape[1]))
        return None if self.positions is None else self.positions[self.unit]

    @property
    def rank(self) -> np.ndarray:
        """An order of the sites that does not depend on the order of the rows."""
        if self.shape is not None:  # the same for a cell whichever tile it is in
            return (self.unit // self.shape[1] + self.corner[0]) * (2**31 - self.shape[1]) + self.unit + self._shift
        return self.unit if self.ranks is None else self.ranks[self.unit]

    @property
    def _shift(self) -> int:
        assert self.shape is not None
        return self.corner[0] * self.shape[1] + self.corner[1]

    def subset(self, keep: np.ndarray) -> "Layout":
        return replace(self, unit=self.unit[keep], step=self.step[keep])
