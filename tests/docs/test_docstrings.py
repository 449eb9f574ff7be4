"""The examples in the public docstrings run, and print what they show."""

import doctest
import functools
import inspect

import pytest

import geoauto
from tests.support.paths import ROOT

PUBLIC = {name: item for name in geoauto.__all__ if callable(item := getattr(geoauto, name))}


def members(kind):
    """Public methods and properties, with those inherited from geoauto's own classes."""
    found = {}
    for base in reversed(kind.__mro__):
        if base.__module__.startswith("geoauto"):
            found |= {name: getattr(base, name) for name in vars(base) if not name.startswith("_")}
    properties = property | functools.cached_property
    return {name: item for name, item in found.items() if inspect.isroutine(item) or isinstance(item, properties)}


def examples(name, item):
    return doctest.DocTestParser().get_doctest(item.__doc__ or "", {"geoauto": geoauto}, name, None, None)


DOCUMENTED = PUBLIC | {
    f"{owner}.{name}": item
    for owner, kind in PUBLIC.items()
    if inspect.isclass(kind)
    for name, item in members(kind).items()
}


@pytest.mark.parametrize("name", [name for name, item in DOCUMENTED.items() if examples(name, item).examples])
def test_the_examples_print_what_the_docstring_shows(name, tmp_path, monkeypatch):
    (tmp_path / "sample_data").symlink_to(ROOT / "sample_data")
    monkeypatch.chdir(tmp_path)
    runner, report = (
        doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE),
        [],
    )
    failed = runner.run(examples(name, DOCUMENTED[name]), out=report.append).failed
    assert not failed, "".join(report)


def test_every_public_function_and_class_has_an_example():
    assert [name for name, item in PUBLIC.items() if not examples(name, item).examples] == []
