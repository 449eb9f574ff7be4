"""Build the plugin's zip, with the engine's source inside: python build_zip.py FOLDER"""

import configparser
import sys
import zipfile
from pathlib import Path

PLUGIN = Path(__file__).resolve().parent
ROOT = PLUGIN.parent


def build(folder: Path) -> Path:
    metadata = configparser.ConfigParser()
    metadata.read(PLUGIN / "metadata.txt", "utf-8")
    own = [path for path in PLUGIN.iterdir() if path.suffix in (".py", ".txt", ".svg") and path.name != "build_zip.py"]
    engine = [path for path in (ROOT / "geoauto").rglob("*") if path.suffix in (".py", ".jinja", ".typed")]
    engine += [ROOT / name for name in ("pyproject.toml", "README.md", "LICENSE")]
    members = {path.name: path for path in [*own, ROOT / "LICENSE"]}
    members |= {f"engine_source/{path.relative_to(ROOT).as_posix()}": path for path in engine}
    folder.mkdir(parents=True, exist_ok=True)
    target = folder / f"geoauto_qgis-{metadata['general']['version']}.zip"
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for name, path in sorted(members.items()):
            archive.write(path, f"geoauto_qgis/{name}")
    return target


if __name__ == "__main__":
    print(build(Path(sys.argv[1])))
