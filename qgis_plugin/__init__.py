"""The geoauto Processing provider. It holds no statistics: every algorithm calls the geoauto command."""

from typing import Any


def classFactory(iface: Any) -> Any:
    from .provider import Plugin

    return Plugin()
