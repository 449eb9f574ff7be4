"""The manual says what the product does."""

import dataclasses
import json
import re

import pytest

import geoauto
from geoauto._cli.main import group
from tests.support.examples import run_page
from tests.support.paths import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
WITH_EXAMPLES = [page for page in PAGES if re.search(r"^```python|^\$ geoauto", page.read_text("utf-8"), re.M)]


def words_in_code(name):
    return set(re.findall(r"[\w-]+", " ".join(re.findall(r"`([^`\n]+)`", (DOCS / name).read_text("utf-8")))))


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.stem)
def test_the_examples_print_what_the_page_shows(page, cli, tmp_path, monkeypatch):
    def run(words):
        status, out, err = cli(*words[1:])
        assert (words[0], status) == ("geoauto", 0), err
        return out

    (tmp_path / "sample_data").symlink_to(ROOT / "sample_data")
    monkeypatch.chdir(tmp_path)
    assert run_page(page, run)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / (path or page.name)
        assert target.exists()
        assert not anchor or f"# {anchor.replace('-', ' ')}\n" in target.read_text("utf-8").lower()


def test_the_references_are_complete():
    flags = {word for command in group.commands.values() for p in command.params for word in p.opts if word[0] == "-"}
    assert {word for word in words_in_code("commands.md") if word.startswith("--")} == flags | {"--help"}
    members = {name for name in vars(geoauto.Fit) if name[0] != "_"}
    assert (set(geoauto.__all__) | members) - words_in_code("api.md") == {"__version__"}
    assert set(json.loads((ROOT / "tests/saved_models/format_2.json").read_text())) <= words_in_code("files.md")


def test_the_defaults_shown_are_the_defaults():
    row = (DOCS / "api.md").read_text("utf-8").partition("## Options")[2]
    calls = re.findall(r"`([A-Z]\w+\(.*?\))`", row)
    assert len(calls) == 18
    for call in calls:
        shown = eval(f"geoauto.{call}")
        assert shown == type(shown)()
        assert call.count("=") == len(dataclasses.fields(shown))
