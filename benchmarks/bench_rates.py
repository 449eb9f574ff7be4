"""Counts with a population: the US counties where their files are at hand, and 70,000 simulated tracts."""

import tempfile
from pathlib import Path

import geopandas
import numpy as np
import shapely
from common import ROOT, run, seconds, show

import geoauto

TRACTS = 70_000
DATA = ROOT.parent / "shared" / "data"

if (DATA / "infant.tsv").exists():
    files, formula = [DATA / "us_counties.gpkg", DATA / "infant.tsv"], "deaths ~ affluence + disadvantaged + gini"
    taken = seconds(lambda: geoauto.fit_rates(formula, files, population="births", join="fips=cofips").table(), 2)
    show("The US counties, from files to a ranked table", "seconds", taken, 5, at_least=False)

rng = np.random.default_rng(0)
centres = rng.uniform(0, 1e6, (TRACTS, 2))
cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(centres)))
cells = shapely.clip_by_rect(cells, 0, 0, 1e6, 1e6)
centres = shapely.get_coordinates(shapely.centroid(cells))
waves = np.cos(centres @ rng.normal(0, 1 / 15_000, (2, 40)) + rng.uniform(0, 7, 40)).sum(axis=1) / np.sqrt(20)
people, poverty = rng.lognormal(8.2, 0.5, TRACTS).round(), rng.standard_normal(TRACTS)
cases = rng.poisson(people * 0.002 * np.exp(0.1 * poverty + 0.2 * waves + 0.1 * rng.standard_normal(TRACTS)))
with tempfile.TemporaryDirectory() as scratch:
    layer = Path(scratch) / "tracts.gpkg"
    columns = {"cases": cases, "people": people, "poverty": poverty}
    geopandas.GeoDataFrame(columns, geometry=cells, crs=5070).to_file(layer)
    taken, peak = run("-m", "geoauto", "rates", "cases ~ poverty", layer, "--population", "people", "--out", scratch)
    show(f"geoauto rates on {TRACTS:,} tracts, with all its files", "seconds", taken, 120, at_least=False)
    show("The same", "peak GB", peak, 2, at_least=False)
