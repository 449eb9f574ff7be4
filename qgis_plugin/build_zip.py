"""Build the plugin's zip, with the engine's source, the manual and the sample data inside."""

from __future__ import annotations

import argparse
import ast
import configparser
import re
import zipfile
from pathlib import Path

PLUGIN = Path(__file__).resolve().parent
ROOT = PLUGIN.parent
_AS_IN_THE_CHECKOUT = (
    "LICENSE",
    "README.md",
    "docs/*.md",
    "docs/images/*.png",
    "sample_data/README.md",
    "sample_data/gorillas/*.tif",
    "sample_data/gorillas/LICENSE.txt",
    "sample_data/new_town/*.tif",
    "sample_data/new_town/*.geojson",
)


def build(folder: Path, publisher: dict[str, str]) -> Path:
    """`publisher` holds more lines for metadata.txt."""
    metadata = (PLUGIN / "metadata.txt").read_text("utf-8")
    metadata += "".join(f"{key}={value.replace('%', '%%')}\n" for key, value in publisher.items())
    parsed = configparser.ConfigParser()
    parsed.read_string(metadata)
    folder.mkdir(parents=True, exist_ok=True)
    target = folder / f"geoauto_qgis-{parsed['general']['version']}.zip"
    with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for name, path in sorted(_files().items()):
            archive.write(path, f"geoauto_qgis/{name}")
        for name, text in {"metadata.txt": metadata, "engine_source/requirements.txt": _requirements()}.items():
            member = zipfile.ZipInfo.from_file(PLUGIN / "metadata.txt", f"geoauto_qgis/{name}", strict_timestamps=False)
            archive.writestr(member, text)
    return target


def _files() -> dict[str, Path]:
    own = [path for path in PLUGIN.iterdir() if path.suffix in (".py", ".svg") and path.name != "build_zip.py"]
    engine = [path for path in (ROOT / "geoauto").rglob("*") if path.suffix in (".py", ".jinja", ".typed")]
    copied = [path for pattern in _AS_IN_THE_CHECKOUT for path in ROOT.glob(pattern)]
    files = {path.name: path for path in own}
    files |= {f"engine_source/{path.relative_to(ROOT).as_posix()}": path for path in engine}
    return files | {path.relative_to(ROOT).as_posix(): path for path in copied}


def _requirements() -> str:
    """The dependencies in pyproject.toml. Python 3.9 has no TOML reader, but the list is also a Python list."""
    (listed,) = re.findall(r"^dependencies = (\[.*?^\])", (ROOT / "pyproject.toml").read_text("utf-8"), re.M | re.S)
    return "".join(f"{requirement}\n" for requirement in ast.literal_eval(listed))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--email", default="", help="the publisher's address, which the plugin repository requires")
    parser.add_argument("--repository", default="", help="the URL of the source, which it also requires")
    parser.add_argument("--tracker", default="", help="the URL for bug reports (default: REPOSITORY/issues)")
    given, publisher = parser.parse_args(), {}
    if given.email or given.repository or given.tracker:
        if not re.fullmatch(r"[^@\s]+@[^@\s]+\.[^@\s]+", given.email):
            parser.error(f"{given.email!r} is not an e-mail address. Give one as PLUGIN_EMAIL or --email.")
        repository = given.repository.rstrip("/").removesuffix(".git")
        tracker = given.tracker or f"{repository}/issues"
        for name, url in {"repository": repository, "tracker": tracker}.items():
            if not re.fullmatch(r"https?://\S+", url):
                parser.error(f"{url!r} is not an http or https URL. Give one as PLUGIN_{name.upper()} or --{name}.")
        publisher = {"email": given.email, "repository": repository, "homepage": repository, "tracker": tracker}
    print(build(given.folder, publisher))


if __name__ == "__main__":
    main()
