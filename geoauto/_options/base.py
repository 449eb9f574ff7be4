"""What the small frozen objects that set the options of a method, an error method or a sampler share.

Each field is also a flag of the command line, with the help text given here.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import ClassVar, TypeVar

from geoauto._runtime.errors import require_between, require_choice, require_count
from geoauto._runtime.saved import JsonObject

Value = TypeVar("Value")
Count = TypeVar("Count", int, int | None)
Amount = TypeVar("Amount", float, float | None)
Kind = TypeVar("Kind", bound="Options")


def count_field(default: Count, help: str, least: int = 1) -> Count:
    return field(default=default, metadata={"type": int, "help": help, "least": least})


def positive_field(default: Amount, help: str) -> Amount:
    return field(default=default, metadata={"type": float, "help": help})


def choice_field(default: Value, help: str, *choices: Value) -> Value:
    return field(default=default, metadata={"type": type(choices[0]), "help": help, "choices": choices})


@dataclass(frozen=True)
class Options:
    """Checks each field against its declaration."""

    name: ClassVar[str]

    def __post_init__(self) -> None:
        for option in fields(self):
            value, rule = getattr(self, option.name), option.metadata
            if value is None and option.default is None:
                continue
            if "choices" in rule:
                require_choice(option.name, value, rule["choices"])
            elif rule["type"] is int:
                require_count(option.name, value, rule["least"])
            elif rule["type"] is float:
                require_between(option.name, value, 0)
            object.__setattr__(self, option.name, rule["type"](value))  # numpy numbers do not go into JSON


def resolve(option: str, value: str | Kind, table: Mapping[str, type[Kind]]) -> Kind:
    """The options object for a name, or the object itself."""
    if not isinstance(value, str) and isinstance(value, tuple(table.values())):
        return value
    require_choice(option, value, table)
    return table[str(value)]()


def describe(options: Options) -> JsonObject:
    """Options as plain data, with their name."""
    values = {option.name: getattr(options, option.name) for option in fields(options)}
    return {"name": options.name} | {k: describe(v) if isinstance(v, Options) else v for k, v in values.items()}


def restore(described: JsonObject, table: Mapping[str, type[Kind]]) -> Kind:
    """The inverse of `describe`."""
    kind = table[described["name"]]
    nested = {option.name: option.metadata["table"] for option in fields(kind) if "table" in option.metadata}
    values = {name: value for name, value in described.items() if name != "name"}
    return kind(**{name: restore(value, nested[name]) if name in nested else value for name, value in values.items()})
