"""What a formula needs from the data."""

from dataclasses import dataclass

from geoauto._formula.expression import Expression


@dataclass(frozen=True)
class Request:
    """Variables to read. `outcomes` make the `response`; `classes` must not be averaged or taken for quantities."""

    variables: tuple[str, ...]
    outcomes: tuple[str, ...]
    classes: tuple[str, ...]
    response: Expression | None
