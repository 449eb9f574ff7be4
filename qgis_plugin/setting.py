"""The engine's row in Settings > Options > Processing."""

from __future__ import annotations

from processing.core.ProcessingConfig import ProcessingConfig, Setting
from qgis.PyQt.QtGui import QIcon

from . import engine


class _NamedPython(Setting):
    """Keeps no copy of its value. OK in Options saves every row, and a copy would undo what set-up has named since."""

    @property
    def value(self) -> str:
        return engine.named_python()

    @value.setter
    def value(self, copy: str) -> None:
        """Processing assigns the default, and what it has read. A user's choice comes through setValue."""

    def setValue(self, value: str) -> None:
        self.validator(value)
        engine.name_python(value)


def add_setting(group: str, icon: QIcon) -> None:
    label = "Python that has geoauto installed (leave empty to use the engine that was set up)"
    ProcessingConfig.settingIcons[group] = icon
    ProcessingConfig.addSetting(_NamedPython(group, engine.SETTING, label, "", valuetype=Setting.FILE))
