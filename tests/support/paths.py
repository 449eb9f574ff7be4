"""Where the repository's files and the sample data are."""

from pathlib import Path

ROOT = Path(__file__).parents[2]
GORILLAS = sorted((ROOT / "sample_data" / "gorillas").glob("*.tif"))
SIDS = ROOT / "sample_data" / "nc_sids" / "sids2.shp"
NESTS = "nest ~ elevation + slope + waterdist + C(vegetation)"

SAVED = ROOT / "tests" / "saved_models"
