"""Coverage of the bands of response curves, and false positives of the joint test."""

import numpy as np
from common import lattice, repeat, show, simulated, with_error
from real_maps import smooth_field
from scipy.special import expit, ndtr

import geoauto

SIDE, TRUTH = 50, {"Intercept": -0.5, "a": 0.5, "eta": 0.6}
FORMULA = "z ~ a + bs(idle, df=4)"


def around(values):
    padded = np.pad(values, 1)
    return padded[2:, 1:-1] + padded[:-2, 1:-1] + padded[1:-1, 2:] + padded[1:-1, :-2]


def outcome(setting, fit, neighbors, truths):
    """Coverage is over the values of a variable, weighted by the share of the sites there."""
    row, curves = {"setting": setting}, fit.curves(neighbors=neighbors)
    for name, truth in truths.items():
        curve = curves[curves.variable == name]
        target = np.array([truth(value) for value in curve.value])
        row[f"covers {name}"] = curve.share @ ((curve.lower <= target) & (target <= curve.upper))
    tested = fit if neighbors == "held" else fit.baseline
    return row | {"rejects idle": tested.importance().p_value["idle"] < 0.05}


def on_a_true_model(seed):
    rng = np.random.default_rng(seed)
    a, idle = (smooth_field(rng, (SIDE, SIDE), 3) for _ in range(2))
    data = simulated("z ~ a", lattice(SIDE, a=a, idle=idle), TRUTH, seed)
    base = TRUTH["Intercept"] + TRUTH["eta"] * around(data.z.values - expit(TRUTH["Intercept"] + TRUTH["a"] * a))
    truths = {
        "a": lambda value: expit(base + TRUTH["a"] * value).mean(),
        "idle": lambda value: expit(base + TRUTH["a"] * a).mean(),
    }
    return [outcome("true model, held", geoauto.fit(FORMULA, data, seed=seed, threads=1), "held", truths)]


def on_a_field(seed, scale):
    """Given `a`, a site is 1 with a probit probability, which is the target of the free curves."""
    rng = np.random.default_rng(seed)
    a, idle, hidden = (smooth_field(rng, (SIDE, SIDE), scale) for _ in range(3))
    z = 0.5 * a + hidden + 0.5 * rng.normal(size=a.shape) > 0.3

    def chance(value):
        return np.mean(ndtr((0.5 * value - 0.3) / np.sqrt(1.25)))

    data = lattice(SIDE, a=a, idle=idle, z=z)
    fit = geoauto.fit(FORMULA, data, centering="symmetric", seed=seed, threads=1)
    return [
        outcome(f"field {scale}, free", fit, "free", {"a": chance, "idle": lambda value: chance(a)}),
        outcome(f"field {scale}, held", fit, "held", {}),
    ]


if __name__ == "__main__":
    for one, *settings in [(on_a_true_model,), (on_a_field, (2,), (5,))]:
        show("Bands at 95%, and tests at 5%", repeat(one, 100, *settings).groupby("setting").agg(with_error))
