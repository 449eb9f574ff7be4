"""Nanoseconds per Gibbs update on one thread, through geoauto.simulate, beside dwave-samplers."""

from functools import partial

import dimod
import geopandas
import numpy as np
import xarray as xr
from common import ROOT, in_turns, show
from dwave.samplers import SimulatedAnnealingSampler
from llvmlite import binding
from numba import config
from scipy import sparse

import geoauto

AVX512 = "+avx512f" in (config.CPU_FEATURES or binding.get_host_cpu_features().flatten())
LIMITED = not AVX512 and binding.get_host_cpu_features().get("avx512f", False)
MANY = 120 if AVX512 else 90 if LIMITED else 45
WEIGHTED, DIRECTED = (71, 44) if AVX512 else (18, 18)
rng = np.random.default_rng(0)


def compare(work, data, weights, etas, chains, target, **options):
    size, upper, a = weights.shape[0], sparse.triu(weights, format="coo"), data.a.to_numpy().ravel()
    sweeps = 5 * 10**8 // (size * max(chains, 8))
    sampler = geoauto.Gibbs(burn_in=sweeps - 1, spacing=1, chains=chains)
    params = {"Intercept": 0, "a": 1} | etas
    ours = partial(geoauto.simulate, "~ a", data, params, draws=chains, sampler=sampler, threads=1, **options)
    coupling = next(iter(etas.values())) * upper.data
    h = a - next(iter(etas.values())) * (weights @ (1 / (1 + np.exp(-a))))
    problem = dimod.BQM.from_numpy_vectors(-h, (upper.row, upper.col, -coupling), 0, "BINARY")
    schedule = {"beta_schedule_type": "custom", "beta_schedule": np.ones(5000), "proposal_acceptance_criteria": "Gibbs"}
    ours, peer = in_turns([ours, partial(SimulatedAnnealingSampler().sample, problem, num_reads=1, **schedule)], 9)
    ours, peer = 1e9 * ours / (size * sweeps * chains), 1e9 * peer / (size * 5000)
    show(work, f"{ours:.2f} ns, dwave-samplers {peer:.1f} ns", peer / ours, target)


print(f"{binding.get_host_cpu_name()}, {'with' if AVX512 else 'without'} AVX-512")
lattice = xr.Dataset({"a": (("y", "x"), rng.normal(size=(64, 64)))})
rook = geoauto.neighbors(lattice).to_sparse()
compare("Many chains, 64 x 64 rook", lattice, rook, {"eta": 0.6}, 64, MANY)
if (path := ROOT.parent / "shared" / "data" / "us_counties.gpkg").exists():
    counties = geoauto.neighbors(geopandas.read_file(path)).to_sparse()
    table = xr.Dataset({"a": ("site", rng.normal(size=counties.shape[0]))}).to_dataframe()
    compare("Many chains, US counties", table, counties, {"eta": 0.5}, 64, MANY, neighbors=counties)
weighted = sparse.triu(rook.multiply(rng.uniform(0.5, 1.5, rook.shape)))
compare("Weighted links", lattice, weighted + weighted.T, {"eta": 0.6}, 64, WEIGHTED, neighbors=weighted + weighted.T)
directions = {f"eta_{name}": 0.3 for name in ("ew", "ns", "nwse", "nesw")}
queen = geoauto.neighbors(lattice, "queen").to_sparse()
compare("Four directions", lattice, queen, directions, 64, DIRECTED, neighbors="queen", dependence="direction")
compare("One chain", lattice, rook, {"eta": 0.6}, 1, 3)
