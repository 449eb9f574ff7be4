"""What the tests share."""

import pytest

pytest.register_assert_rewrite(
    *(f"{__name__}.{name}" for name in ("assertions", "enumeration", "examples", "reference"))
)
