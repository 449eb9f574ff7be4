"""Sizes past which work is refused before it starts."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from geoauto._runtime.errors import GeoautoError

FORMULA_CHARACTERS = 10_000
FORMULA_NESTING = 30
DESIGN_COLUMNS = 500
CATEGORY_LEVELS = 300
LINK_CLASSES = 200
LINKS = 500_000_000
DRAWN_VALUES = 2_000_000_000
MODEL_FILE_BYTES = 500_000_000
EXACT_WIDTH = 20

_BYTES_PER_LINK = 120  # both directions, with the copies made while sorting and sampling


@cache
def _container_limits(root: Path = Path("/")) -> list[int]:
    """Those of our control group and of every group above it, in both versions of the scheme."""
    groups, found = [""], []
    with suppress(OSError):
        groups += [line.split(":", 2)[2].strip("/") for line in (root / "proc/self/cgroup").read_text().splitlines()]
    for group in {above for name in groups for above in (Path(name), *Path(name).parents)}:
        for file in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):  # no limit is spelt "max"
                found.append(int((root / "sys/fs/cgroup" / file).read_text()))
    return found


def _process_limits() -> list[int]:
    try:
        import resource
    except ImportError:  # Windows
        return []
    soft = [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return [limit for limit in soft if limit != resource.RLIM_INFINITY]


def memory() -> int:
    """The bytes that this process may use: the machine's, the container's or its own limit, whichever is least."""
    return min([psutil.virtual_memory().total, *_container_limits(), *_process_limits()])


def require_memory(work: str, needed: float, remedy: str) -> None:
    """Refuse work that needs more bytes than there are."""
    total = memory()
    if needed > 0.8 * total:
        raise GeoautoError(
            f"{work} would need about {needed / 1e9:,.1f} GB of memory, and the limit here is {total / 1e9:,.1f} GB. "
            f"{remedy}"
        )


def require_design(columns: int, sites: int) -> None:
    """Refuse a design that is too large to hold as an array."""
    require_memory(f"A design of {columns} columns and {sites:,} sites", 32.0 * columns * sites, "Use fewer.")


def require_links(links: float) -> None:
    """Refuse a neighbourhood that is too large to build."""
    work, remedy = f"This neighbourhood has about {links:,.0f} links and", "Choose a smaller radius, order or number."
    require_memory(work, links * _BYTES_PER_LINK, remedy)
    if links > LINKS:
        raise GeoautoError(f"{work} needs {links * _BYTES_PER_LINK / 1e9:,.0f} GB; the limit is {LINKS:,}. {remedy}")


def require_draws(draws: int, sites: int, bytes_each: float) -> None:
    """Refuse more draws than can be kept."""
    work, remedy = f"Keeping {draws:,} draws of {sites:,} sites", "Ask for fewer draws at a time."
    if draws * sites * bytes_each > DRAWN_VALUES * 4:
        raise GeoautoError(f"{work} is past the limit of {DRAWN_VALUES:,} values. {remedy}")
    require_memory(work, 2 * draws * sites * bytes_each, remedy)
