"""The user's own table, where its rows are not the sites one for one."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoauto._sites.steps import Steps


@dataclass(frozen=True, eq=False)
class UserRows:
    """Each row's `unit`, or -1. A long table also has each row's `step` among its own `steps`."""

    frame: pd.DataFrame
    unit: np.ndarray
    step: np.ndarray | None = None
    steps: Steps | None = None

    def over(self, steps: Steps) -> "UserRows":
        """A long table's rows in these slices. A slice that it lacks gets a row for each unit."""
        assert self.steps is not None and self.step is not None
        place = self.steps.places_in(steps)[self.step]
        kept, added = np.flatnonzero(place >= 0), np.setdiff1d(np.arange(len(steps)), place)
        if not len(added):
            frame = self.frame.iloc[kept]
            if isinstance(self.frame.index, pd.RangeIndex):  # row numbers are no ids
                frame = frame.reset_index(drop=True)
            return UserRows(frame, self.unit[kept], place[kept], steps)
        placed = np.flatnonzero(self.unit >= 0)
        first = np.sort(placed[np.unique(self.unit[placed], return_index=True)[1]])
        copies = np.tile(first, len(added))
        varies = self.frame.iloc[placed].astype(str).groupby(self.unit[placed]).nunique().max() > 1
        frame = self.frame.iloc[copies].loc[:, ~varies]
        if len(kept):
            frame = pd.concat([self.frame.iloc[kept], frame])
        step = np.append(place[kept], np.repeat(added, len(first)))
        time = next((name for name in map(str, self.frame) if name.casefold() == steps.name.casefold()), steps.name)
        frame = frame.reset_index(drop=True).assign(**{time: steps.labels[step]})
        return UserRows(frame, self.unit[np.append(kept, copies)], step, steps)
