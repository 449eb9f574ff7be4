"""The geoauto Processing provider. It holds no statistics: every algorithm calls the geoauto command."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from qgis.gui import QgisInterface

    from .provider import Plugin


def classFactory(iface: QgisInterface) -> Plugin:
    from .provider import Plugin

    return Plugin(iface)
