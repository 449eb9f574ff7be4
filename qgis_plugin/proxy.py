"""QGIS's proxy settings, as the variables that pip and uv read."""

from __future__ import annotations

import os
from urllib.parse import quote, urlsplit

from qgis.core import QgsNetworkAccessManager
from qgis.PyQt.QtNetwork import QNetworkProxy


def proxy_variables() -> dict[str, str]:
    """Empty if QGIS uses no proxy or the system's, which both programs find themselves. For the main thread."""
    network = QgsNetworkAccessManager.instance()
    proxy = network.fallbackProxy()  # with the login from QGIS's authentication database, if it is kept there
    host = proxy.hostName()
    if not host:
        return {}
    scheme = "socks5h" if proxy.type() == QNetworkProxy.ProxyType.Socks5Proxy else "http"
    login = f"{quote(proxy.user(), safe='')}:{quote(proxy.password(), safe='')}@" if proxy.user() else ""
    address = f"{scheme}://{login}{f'[{host}]' if ':' in host else host}:{proxy.port()}"
    exempt = [urlsplit(url if "//" in url else f"//{url}").hostname for url in network.noProxyList()]
    exempt.append(os.environ.get("no_proxy") or os.environ.get("NO_PROXY"))
    variables = {"HTTP_PROXY": address, "HTTPS_PROXY": address, "NO_PROXY": ",".join(filter(None, exempt))}
    if os.name != "nt":  # either spelling may be set already, and the programs differ on which wins
        variables.update({name.lower(): value for name, value in variables.items()})
    return variables
