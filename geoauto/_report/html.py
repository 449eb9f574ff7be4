"""Pages as single HTML files that need no network. Every value is escaped by the template."""

import base64
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from typing import TYPE_CHECKING, Any

import jinja2

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("geoauto._report", "templates")
    return jinja2.Environment(
        loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )


def render(template: str, **values: Any) -> str:
    return _templates().get_template(f"{template}.html.jinja").render(values)


@contextmanager
def drawing() -> Iterator[None]:
    """Make and embed a page's figures inside this."""
    from geoauto._report.figures import styled

    with styled(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a name in a script that the font lacks
        yield


def embedded(figures: Mapping[str, "Figure | None"]) -> dict[str, str]:
    """Each figure as a PNG in base 64."""
    from geoauto._report.figures import to_png

    return {name: base64.b64encode(to_png(figure)).decode() for name, figure in figures.items() if figure}
