"""Far from the origin, x and x**2 are so alike that a covariance loses all its digits. This keeps them apart."""

import numpy as np

# What is left of a column, once the earlier columns of its variables are taken out. Less is rounding, and more is safe.
_ROUNDING, _SAFE = 1e-9, 3e-3


def untangle(columns: np.ndarray, variables: list[set[str]], numeric: list[bool]) -> np.ndarray | None:
    """The matrix that replaces each tangled row of [column, site] by what is left of it. None if none is tangled."""
    columns, matrix = columns.copy(), np.eye(len(columns))
    for at in np.flatnonzero(numeric):
        kin = [other for other in range(at) if variables[other] <= variables[at]]
        if not any(variables[other] for other in kin):
            continue
        weights = np.linalg.lstsq(columns[kin].T, columns[at])[0]
        left = columns[at] - weights @ columns[kin]
        size = np.sqrt(np.mean(left**2))
        if _ROUNDING < size < _SAFE:
            columns[at], matrix[at] = left / size, (matrix[at] - weights @ matrix[kin]) / size
    return None if np.array_equal(matrix, np.eye(len(matrix))) else matrix
