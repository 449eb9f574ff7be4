"""The manual that came in the zip, as pages for a browser."""

from __future__ import annotations

import html
import re
from pathlib import Path

from qgis.PyQt.QtCore import QUrl
from qgis.PyQt.QtGui import QTextDocument

from .engine import PLUGIN

_STYLE = """<meta charset="utf-8"><style>
body { max-width: 56em; margin: 2em auto; padding: 0 1em; font: 16px/1.5 sans-serif !important }
span, pre { font-size: inherit !important } h1, h2, h3 { margin: 1em 0 .4em !important } img { max-width: 100% }
pre { background: #f3f3f3; padding: 0 .6em } table { border-collapse: collapse } td { padding: .2em .6em }
</style>"""


def manual_url() -> str:
    """The page about QGIS. It stays Markdown if Qt is older than 5.14, or the plugin's folder is read-only."""
    source = PLUGIN / "docs" / "qgis.md"
    page = source.with_suffix(".html")
    if not page.exists():
        others = [path for path in PLUGIN.rglob("*.md") if path != source]
        try:
            for path in [*others, source]:  # this page last, as it marks the work done
                path.with_suffix(".html").write_text(_as_html(path), "utf-8")
        except (OSError, AttributeError):
            page = source
    return QUrl.fromLocalFile(str(page)).toString()


def _as_html(path: Path) -> str:
    document = QTextDocument()
    document.setMarkdown(path.read_text("utf-8"))
    page = document.toHtml().replace("</head>", f"{_STYLE}</head>", 1)
    page = re.sub(r'(href="[^":]*)\.md(?=[#"])', r"\1.html", page)
    return re.sub(r"<(h\d)([^>]*>(.*?)</\1>)", lambda match: f'<{match[1]} id="{_anchor(match[3])}"{match[2]}', page)


def _anchor(heading: str) -> str:
    words = html.unescape(re.sub(r"<[^>]*>", "", heading))
    return re.sub(r"[^\w -]", "", words.lower()).replace(" ", "-")
