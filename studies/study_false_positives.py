"""How often a covariate of smooth noise is significant on real maps, and how good their default marginal maps are."""

import numpy as np
import pandas as pd
from common import repeat, show
from real_maps import DATA, MAPS, opened, with_noise

import geoauto

QUICK = {
    "blocks (default)": {},
    "sandwich": {"uncertainty": "sandwich"},
    "logistic": {"dependence": "none", "uncertainty": "sandwich"},
}
# These take seconds for each fit, so they get fewer data sets.
SLOW = {
    "bootstrap": {"uncertainty": geoauto.Bootstrap(64, geoauto.Cluster(20, 2, 32))},
    "subsampling": {"uncertainty": geoauto.Subsampling(windows=40)},
}
# The likelihood converges only on these.
LIKELIHOOD_MAPS = ["gorilla nests", "hydrocotyle", "US counties"]
LIKELIHOOD = {
    "mcml": {"method": geoauto.MCML(512)},
    "mcml, blocks": {"method": geoauto.MCML(512), "uncertainty": "blocks"},
}


def one(seed, name, errors):
    data, options = opened(MAPS[name].source)
    options = options | (QUICK | SLOW | LIKELIHOOD)[errors]
    try:
        fit = geoauto.fit(MAPS[name].formula + " + noise", with_noise(data, seed), seed=seed, threads=1, **options)
    except geoauto.GeoautoError:
        return []
    low, high = fit.conf_int().loc["noise"]
    warned = any("blocks" in str(warning) for warning in fit.warnings)
    return [{"map": name, "errors": errors, "significant": not low <= 0 <= high, "warned": warned}]


def brier_scores(name, centering):
    data, options = opened(MAPS[name].source)
    fit = geoauto.fit(MAPS[name].formula, data, centering=centering, seed=1, **options)
    observed, default = fit.predict() + fit.predict(kind="residual"), fit.predict(kind="marginal")
    own = fit.predict(kind="marginal", sampler=geoauto.Cluster(40, 2, 32), draws=256)
    maps = {"default": default, "model's own": own, "baseline": fit.baseline.predict(kind="marginal")}
    scores = {key: float(np.nanmean((observed - values) ** 2)) for key, values in maps.items()}
    return {"map": name, "centering": centering, "source": default.attrs["source"]} | scores


if __name__ == "__main__" and DATA.exists():
    rows = pd.concat(
        [
            repeat(one, 100, *((name, errors) for name in MAPS for errors in QUICK)),
            repeat(one, 20, *((name, errors) for name in MAPS for errors in SLOW)),
            repeat(one, 20, *((name, errors) for name in LIKELIHOOD_MAPS for errors in LIKELIHOOD)),
        ]
    )
    for title, column, how in [("Significant", "significant", "mean"), ("Warned", "warned", "mean")]:
        show(title, rows.pivot_table(column, "map", "errors", how, sort=False))
    show("Fits", rows.pivot_table("significant", "map", "errors", "count", sort=False))
    scores = [brier_scores(name, centering) for name in MAPS for centering in ("centered", "symmetric")]
    show("Brier scores of marginal maps", pd.DataFrame(scores).set_index(["map", "centering"]))
