"""model.json: a Record as plain JSON. Reading one runs no code and opens no other file."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from geoauto._formula import logic
from geoauto._formula.design import Design, one_row, plain
from geoauto._formula.expression import Columns
from geoauto._options.base import describe, restore
from geoauto._options.methods import METHOD_OPTIONS
from geoauto._options.uncertainty import UNCERTAINTIES
from geoauto._record.call import require_plain_inputs
from geoauto._record.reading import Reading
from geoauto._record.record import CheckRow, Record
from geoauto._runtime import limits
from geoauto._runtime.errors import WARNINGS, GeoautoError, require_count
from geoauto._runtime.saved import JsonObject
from geoauto._sampling.degeneracy import Comparison
from geoauto._solvers.spread import Spread
from geoauto._study.spec import Spec

FORMAT = 2
_SHARED_WITH_BASELINE = ("design", "seed", "ranges", "typical", "check_row", "call", "versions")
_ARRAYS = {"covariance": 2, "theta": 1, "monte_carlo_errors": 1, "samples": 3, "path": 2}


def check_row(design: Design, columns: Columns) -> CheckRow:
    values = {name: plain(np.asarray(columns[name], object)[0]) for name in design.formula.covariates}
    return {"values": values, "design": design.tangled.matrix(one_row(values), 1)[:, 0].tolist()}


def _content(record: Record) -> JsonObject:
    content: JsonObject = {
        "formula": record.design.formula.text,
        "params": dict(zip(record.names, record.params, strict=True)),
        "bse": dict(zip(record.names, np.sqrt(np.diag(record.covariance)), strict=True)),
        "aic": record.aic,
    }
    content |= {part.name: getattr(record, part.name) for part in fields(record) if part.name != "params"}
    content |= {
        "design": record.design.to_json(),
        "spec": record.spec.to_json(),
        "spread": vars(record.spread),
        "reading": record.reading and record.reading.to_json(),
        "method": describe(record.method),
        "uncertainty": record.uncertainty and describe(record.uncertainty),
        "warnings": [{"category": type(warning).__name__, "message": str(warning)} for warning in record.warnings],
    }
    if record.baseline is not None:
        left_out = (*_SHARED_WITH_BASELINE, "formula", "spec", "resemblance", "baseline")
        content["baseline"] = {key: value for key, value in _content(record.baseline).items() if key not in left_out}
    return content


def to_text(record: Record) -> str:
    content = {"format": FORMAT} | _content(record)
    content = json.loads(json.dumps(content, default=lambda value: value.tolist()), parse_constant=lambda name: None)
    content["checksum"] = _checksum(content)
    text = "{\n" + ",\n".join(f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in content.items()) + "\n}\n"
    if len(text) > limits.MODEL_FILE_BYTES:
        raise GeoautoError(
            f"The model file would be {len(text) / 1e6:,.0f} MB, "
            f"past the limit of {limits.MODEL_FILE_BYTES / 1e6:.0f}. "
            "Use fewer replicates, or a named neighbourhood in place of your own weights."
        )
    return text


def _checksum(content: JsonObject) -> str:
    """Blind to layout, key order and 1 against 1.0, which other JSON tools change."""
    numbers_as_floats = json.loads(json.dumps(content), parse_int=float)
    return hashlib.sha256(json.dumps(numbers_as_floats, sort_keys=True).encode()).hexdigest()


def read(path: Path, try_out: Callable[[Record], str]) -> Record:
    """The Record in a file, or an error that says what is wrong with the file.

    `try_out` should read every plain field, so that a malformed one fails here and not later.
    """
    again = "Restore it from a copy, or fit the model again."
    try:
        if path.stat().st_size > limits.MODEL_FILE_BYTES:
            raise GeoautoError(
                f"{path} is larger than the {limits.MODEL_FILE_BYTES / 1e6:.0f} MB limit of a model file."
            )
        content = json.loads(path.read_bytes())
    except OSError as error:
        raise GeoautoError(f"Cannot read {path}: {error.strerror}. Give the model.json that fit wrote.") from error
    except GeoautoError:
        raise
    except (ValueError, RecursionError) as error:
        raise GeoautoError(f"{path} is cut short, or is not JSON. {again}") from error
    version = content.get("format") if isinstance(content, dict) else None
    if type(version) is not int or version < 1:
        raise GeoautoError(
            f"{path} is not a geoauto model: it has no format number. Give the model.json that fit wrote."
        )
    if version > FORMAT:
        raise GeoautoError(f"{path} has format {version}, and this geoauto reads up to {FORMAT}. Upgrade geoauto.")
    try:
        stated = content.pop("checksum", None)
        if stated != _checksum(content):
            raise GeoautoError("its checksum does not match, so it was edited after it was saved")
        record = _record(_from_format_1(content) if version == 1 else content)
        for fitted in filter(None, (record, record.baseline)):
            try_out(fitted)
        return record
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        AssertionError,
        ArithmeticError,
        RecursionError,
        SyntaxError,
    ) as error:
        cause = str(error).rstrip(".") if isinstance(error, GeoautoError) else "a part of it is missing or malformed"
        raise GeoautoError(f"{path} cannot be used: {cause}. {again}") from error


def _from_format_1(content: JsonObject) -> JsonObject:
    """Format 1 has no baseline, maxima or block errors, and holds its estimate on the user's scale only."""
    content = _with_python_precedence(content)
    names = content["names"]
    to_standard = np.linalg.inv(Design.from_json(content["design"]).to_user(len(names)))
    covariance = to_standard @ np.array(content["covariance"], np.float64) @ to_standard.T
    theta = to_standard @ np.array([content["params"][name] for name in names], np.float64)
    spread = {"covariance": covariance, "floor": None, "degrees_of_freedom": None}
    return content | {"theta": theta, "spread": spread, "maxima": None, "baseline": None}


def _with_python_precedence(content: JsonObject) -> JsonObject:
    """Format 1 read a > 5 | b < 2 as a > (5 | b) < 2. Its coefficients belong to that reading, so it is kept."""
    typed = content["design"]["formula"]
    fitted = logic.bracketed_as_in_python(typed) if "|" in typed or "&" in typed else typed
    if fitted == typed:
        return content
    message = f"This model was fitted as {fitted}, which is seldom what & or | was meant to say. Fit it again."
    warnings = [*content["warnings"], {"category": "DataWarning", "message": message}]
    return content | {"design": content["design"] | {"formula": fitted}, "warnings": warnings}


def _spread(saved: JsonObject, size: int) -> Spread:
    covariance, freedom = np.array(saved["covariance"], np.float64).reshape(size, size), saved["degrees_of_freedom"]
    floor = None if saved["floor"] is None else np.array(saved["floor"], np.float64).reshape(size, size)
    if freedom is not None:
        require_count("degrees_of_freedom", freedom)
    return Spread(covariance, floor, freedom)


def _comparison(saved: list[Any]) -> Comparison:
    sites, *pairs = saved
    require_count("The number of sites", sites)
    return Comparison(sites, *(pair and np.array(pair, np.float64).reshape(2).tolist() for pair in pairs))


def _record(content: JsonObject) -> Record:
    values = {part.name: content[part.name] for part in fields(Record) if part.name != "reading"}
    names, design = tuple(map(str, content["names"])), Design.from_json(content["design"])
    for key, dimensions in _ARRAYS.items():
        if values[key] is not None or key in ("covariance", "theta"):
            values[key] = np.array(values[key], np.float64)
            if values[key].ndim != dimensions or values[key].shape[-1] != len(names):
                raise ValueError(key)
    values |= {
        "names": names,
        "design": design,
        "params": np.array([content["params"][name] for name in names], np.float64),
        "spec": Spec.from_json(content["spec"]),
        "spread": _spread(content["spread"], len(names)),
        "maxima": np.array(content["maxima"], np.float64).reshape(-1, 1 + len(names)) if content["maxima"] else None,
        "resemblance": _comparison(content["resemblance"]) if content["resemblance"] else None,
        "reading": Reading.from_json(content["reading"]) if content.get("reading") else None,
        "method": restore(content["method"], METHOD_OPTIONS),
        "uncertainty": content["uncertainty"] and restore(content["uncertainty"], UNCERTAINTIES),
        "warnings": tuple(WARNINGS[warning["category"]](warning["message"]) for warning in content["warnings"]),
        "notes": tuple(map(str, content["notes"])),
    }
    if content["baseline"] is not None:
        shared = {key: content[key] for key in _SHARED_WITH_BASELINE} | {"spec": values["spec"].past_only().to_json()}
        values["baseline"] = _record(content["baseline"] | shared | {"resemblance": None, "baseline": None})
    record = Record(**values)
    require_plain_inputs(record.call)
    finite = np.isfinite(record.theta + record.spread.errors(np.eye(len(names)))).all()
    if names[: len(design.names)] != design.names or not finite:
        raise ValueError("parameters")
    row = design.tangled.matrix(one_row(record.check_row["values"]), 1)[:, 0]
    if not np.allclose(row, record.check_row["design"], rtol=1e-9, atol=1e-9):
        raise GeoautoError("its formula does not give the values that it gave when fitted")
    if not np.allclose(
        record.to_user @ record.theta, record.params, rtol=1e-6, atol=1e-9 * np.abs(record.params).max()
    ):
        raise GeoautoError("its coefficients are not those that it predicts with")
    return record
