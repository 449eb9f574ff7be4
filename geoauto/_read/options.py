"""Which reading options fit the data: those that carry over from a fit, and those to refuse."""

from collections.abc import Callable, Collection
from dataclasses import replace

from geoauto._options.inputs import Code, Inputs, Nodata, missing_codes, options_given
from geoauto._read.readers import Contents
from geoauto._read.table import join, wide
from geoauto._read.table.table import find_name
from geoauto._runtime import notes
from geoauto._runtime.errors import GeoautoError, listing
from geoauto._runtime.saved import JsonObject

_OF_ONE_FILE = ("layer", "encoding", "decimal")


def inherit(inputs: Inputs, fitted: JsonObject, same_files: bool) -> tuple[Inputs, list[str]]:
    """Fill the options that were not given from a fit's saved ones, and name those filled."""
    skipped = {*options_given(inputs), *(() if same_files else _OF_ONE_FILE)}
    inherited = {name: value for name, value in fitted.items() if name not in skipped}
    return replace(inputs, **inherited), list(inherited)


def drop_needless(
    inputs: Inputs,
    inherited: Collection[str],
    contents: Contents,
    has_variable: Callable[[str], bool],
    same_files: bool,
) -> Inputs:
    """Reset the `inherited` options that have nothing to apply to in these data."""
    tables, layers = contents.tables, contents.layers

    def in_a_table(*names: str) -> bool:
        return any(all(find_name(name, table.names) for name in names) for table in tables)

    xy_columns = [name.removeprefix("-") for name in inputs.xy or ()]
    has_time = has_own_time(inputs, contents) or bool(contents.series or wide.find_series(tables))
    applies = {
        "join": len(tables) > 1,
        "xy": in_a_table(*xy_columns) and tables[0].geometry_name is None,
        "unit": in_a_table(inputs.unit or ""),
        "absences": contents.is_survey,
        "resample": bool(layers),
        "time": has_time,
        "even_steps": has_time and inputs.time is not None,
        "crs": bool(inputs.xy) or same_files,
    }
    needless = [name for name in inherited if not applies.get(name, True)]
    if "nodata" in inherited:
        # Codes add to a file's own, so they are safe anywhere. Clearing is not: another raster's tag may be real.
        inputs = replace(inputs, nodata=_codes_that_carry(inputs, has_variable, same_files or not layers))
    kept_options = Inputs(**{name: value for name, value in options_given(inputs).items() if name not in needless})
    if "collapse" in inherited and not _has_places(kept_options, contents):
        return replace(kept_options, collapse=False)
    return kept_options


def has_own_time(inputs: Inputs, contents: Contents) -> bool:
    """Whether the data have slices of their own, as a dimension or a column, and not only dated names."""
    in_a_table = any(find_name(inputs.time or "", table.names) for table in contents.tables)
    return in_a_table or any(getattr(layer, "times", None) is not None for layer in contents.layers.values())


def _codes_that_carry(inputs: Inputs, has_variable: Callable[[str], bool], may_clear: bool) -> Nodata | None:
    carried: dict[str, list[Code]] = {}
    for name in filter(has_variable, inputs.nodata or ()):
        codes = missing_codes(inputs, name)
        carried[name] = [*codes.numbers, *codes.words, *([None] if codes.clears and may_clear else [])]
    return {name: codes for name, codes in carried.items() if codes} or None


def _has_places(inputs: Inputs, contents: Contents) -> bool:
    """Whether there is a table, and a way to tell which of its rows are at one place."""
    tables = contents.tables
    return bool(tables and (tables[0].geometry_name or inputs.xy or inputs.unit or inputs.join))


def check(inputs: Inputs, contents: Contents) -> None:
    """Refuse data that cannot be combined, and options that would be ignored."""
    tables = contents.tables
    origins = listing(table.origin for table in tables)
    placed = bool(tables) and (tables[0].geometry_name is not None or inputs.xy is not None)
    unjoined = len(tables) > 1 and inputs.join is None
    keys = join.likely_keys(*tables) if unjoined and len(tables) == 2 and not contents.layers else None
    example = f". Their values suggest --join {keys}" if keys else ", a column of each, as in --join GEOID=fips"
    problems = [
        (len(tables) > 1 and contents.layers, f"Only one table of points can go over rasters, not {origins}."),
        (
            contents.is_survey and not placed,
            f"To lay {origins} over the rasters, name its coordinate columns with --xy X Y.",
        ),
        (unjoined, f"To combine {origins}, name their keys with --join{example}."),
        (len(tables) < 2 and inputs.join is not None, "join needs a layer and a table to join to it."),
        (
            not tables and (inputs.xy or inputs.unit or inputs.encoding or inputs.decimal),
            "xy, unit, encoding and decimal apply to a table, and none was given.",
        ),
        (inputs.even_steps and inputs.time is None, "even_steps applies to time slices. Name them with --time."),
        (inputs.absences and not contents.is_survey, "absences applies to survey points over rasters only."),
        (
            inputs.collapse and not _has_places(inputs, contents),
            "collapse applies to a layer, or to a table whose places are named with --xy or --unit.",
        ),
        (inputs.resample and not contents.layers, "resample applies to rasters, and none was given."),
        (
            inputs.layer and not contents.used_layer_option,
            "layer applies to a vector file or workbook, and none was given.",
        ),
    ]
    for problem, message in problems:
        if problem:
            raise GeoautoError(message)
    if len(tables) > 1 and tables[1].geometry_name is not None:
        notes.note(f"The geometry of {tables[0].origin} was used, and {tables[1].origin} only as a table.")
