"""What a fitted model is tied to, so that other data can be held against it."""

import numpy as np

from geoauto._graph.space import Grid, Window
from geoauto._study.study import Study


def fingerprint(study: Study) -> str:
    """What must stay the same for the Spec's own weights or held sites to mean the same places."""
    space, spec = study.sites.space, study.spec
    if not isinstance(spec.held, list) and all(rule.kind != "links" for rule in spec.rules.rules.values()):
        return ""
    if isinstance(space, Grid):
        return f"{space.shape} {np.array(space.transform, np.float32).tolist()}"
    return space.fingerprint


def grain(study: Study) -> dict[str, float]:
    """The scale of an eta: a raster's cell size, in metres if it has a CRS; else the mean weighted degree."""
    space = study.sites.space
    if not isinstance(space, Grid):
        return {"number of neighbours": study.piece().model.graph.mean_weighted_degree}
    middle = space.part(Window(space.shape[0] // 2 - 1, space.shape[1] // 2 - 1, 2, 2)).metric(np.arange(3))
    return {"cell size": float(middle.distances(np.array([0, 0]), np.array([1, 2])).max())}
