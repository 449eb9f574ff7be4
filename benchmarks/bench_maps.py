"""Marginal maps and scenarios, in sweeps of dwave-samplers over the same graph; and a scenario out of core."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import dimod
import numpy as np
import xarray as xr
from common import in_turns, run, show, write_tif
from dwave.samplers import SimulatedAnnealingSampler
from scipy import sparse

import geoauto

ETA, PEER_SWEEPS = 1.3, 300
rng = np.random.default_rng(0)


def fitted(side):
    data = xr.Dataset({"a": (("y", "x"), rng.normal(size=(side, side)))})
    truth = {"Intercept": 0, "a": 0.5, "eta": ETA}
    data["z"] = geoauto.simulate("~ a", data, truth, centering="symmetric", seed=1)[0]
    return data, geoauto.fit("z ~ a", data, centering="symmetric", seed=1)


def in_peer_sweeps(title, side, work, error_of, target):
    data, fit = fitted(side)
    links = fit.neighborhood.to_sparse()
    upper, h = sparse.triu(links, format="coo"), 0.5 * data.a.values.ravel() - ETA * links.sum(axis=1) / 2
    problem = dimod.BQM.from_numpy_vectors(-h, (upper.row, upper.col, -ETA * upper.data), 0, "BINARY")

    def peer(sweeps):
        schedule = {"beta_schedule_type": "custom", "beta_schedule": np.ones(sweeps)}
        SimulatedAnnealingSampler().sample(problem, num_reads=1, proposal_acceptance_criteria="Gibbs", **schedule)

    ours, long, short = in_turns([partial(work, fit, threads=1), partial(peer, PEER_SWEEPS + 1), partial(peer, 1)], 7)
    sweep = (long - short) / PEER_SWEEPS  # without the peer's own setting up
    show(title, f"{ours:.2f} s, a peer sweep {1e3 * sweep:.3f} ms", ours / sweep, target, at_least=False)
    miss = error_of(work(fit)) - error_of(work(fit, mc_error=0.001, seed=2))
    show("Its root mean square error", "against a long run", float(np.sqrt((miss**2).mean())), 0.007, at_least=False)


def on_disk(data, fit, side, folder):
    fit.save(folder / "model.json")
    layer = write_tif(folder / "a.tif", np.tile(data.a.values.astype(np.float32), (10, 10))[:side, :side])
    options = ["--shift", "a=0.5", "--threads", "2", "--overwrite", "--out", folder / "out"]
    return run("-m", "geoauto", "scenario", folder, layer, *options)


marginal, scenario = partial(geoauto.Fit.maps, kind="marginal"), partial(geoauto.Fit.scenario, shift={"a": 0.5})
in_peer_sweeps("Marginal map, 200 x 200", 200, marginal, lambda maps: maps["marginal"], 400)
in_peer_sweeps("Scenario with intervals, 80 x 80", 80, scenario, lambda maps: maps["baseline"], 2000)
if "small" not in sys.argv:
    with tempfile.TemporaryDirectory() as scratch:
        model = fitted(500)
        (tenth, _), (whole, peak) = (on_disk(*model, side, Path(scratch)) for side in (1581, 5000))
    show("Scenario on 5,000 x 5,000 GeoTIFFs, two threads", "seconds", whole, 900, at_least=False)
    show("The same", "peak GB", peak, 2, at_least=False)
    show("The same against a tenth of the cells", f"{whole:.0f} s and {tenth:.0f} s", whole / tenth, 12, at_least=False)
