"""What a formula needs from the data."""

import ast
from dataclasses import dataclass

from geoauto._formula.expression import Expression


@dataclass(frozen=True)
class Request:
    """Variables to read. `outcomes` make the `response`; `classes` must not be averaged or taken for quantities.

    `factors` are the expressions to the right of the ~.
    """

    variables: tuple[str, ...]
    outcomes: tuple[str, ...]
    classes: tuple[str, ...]
    response: Expression | None
    factors: tuple[Expression, ...] = ()

    def is_covariate(self, name: str) -> bool:
        return any(name in factor.sources for factor in self.factors)

    def compares_with_number(self, name: str) -> bool:
        """Whether the formula has a test such as `name == 1.5`, for which 1.5 and 1.50 are the same."""
        expressions = [*self.factors, *([self.response] if self.response else [])]
        for node in (node for expression in expressions for node in ast.walk(expression.tree)):
            if isinstance(node, ast.Compare) and name in Expression(node.left).aliases:
                constants = (part.value for part in ast.walk(node) if isinstance(part, ast.Constant))
                if any(isinstance(value, int | float) for value in constants):
                    return True
        return False
