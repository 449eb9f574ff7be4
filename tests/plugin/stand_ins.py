"""Tiny stand-ins for what set-up installs, and for the places that it gets them from."""

import http.server
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import threading
import zipfile
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlsplit

import geoauto
from tests.support.environment import unavailable

ACCEPTS_ANYTHING = """class Anything:
    __getattr__ = __getitem__ = __call__ = lambda self, *arguments, **options: self
    __setitem__ = lambda self, key, value: None
simulate = fit = Bootstrap = Cluster = random = Anything()
"""


def uv_program():
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return shutil.which("uv", path=path) or unavailable("needs uv")


def old_python():
    """A Python with pip that is too old for geoauto, if this computer has one."""
    kept_by_pyenv = sorted(Path.home().glob(".pyenv/versions/3.9.*/bin/python"))
    for python in filter(None, [*kept_by_pyenv, shutil.which("python3.9"), shutil.which("python3.10")]):
        if not subprocess.run([python, "-c", "import pip, ssl"], capture_output=True).returncode:
            return python
    return None


def write_wheel(folder, name, files):
    folder.mkdir(exist_ok=True)
    about = f"{name}-1.0.dist-info"
    files = files | {
        f"{about}/METADATA": f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n",
        f"{about}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
    }
    with zipfile.ZipFile(folder / f"{name}-1.0-py3-none-any.whl", "w") as wheel:
        for path, content in files.items():
            wheel.writestr(path, content)
        wheel.writestr(f"{about}/RECORD", "".join(f"{path},,\n" for path in [*files, f"{about}/RECORD"]))


def write_tar(path, files):
    path.parent.mkdir(parents=True, exist_ok=True)
    with tarfile.open(path, "w:gz") as archive:
        for name, text in files.items():
            member = tarfile.TarInfo(name)
            member.size, member.mode = len(text.encode()), 0o755
            archive.addfile(member, io.BytesIO(text.encode()))


def wheel_folders(root):
    """A full one, one without uv, and one that has its library only as source."""
    folders = {name: root / f"{name} é" for name in ("wheels", "without_uv", "source_only")}
    for name in ("wheels", "without_uv"):
        write_wheel(folders[name], "numpy", {"numpy.py": ACCEPTS_ANYTHING})
    for name in ("wheels", "source_only"):
        write_wheel(folders[name], "uv", {"uv-1.0.data/scripts/uv": f'#!/bin/sh\nexec "{uv_program()}" "$@"\n'})
    source = {
        "pyproject.toml": '[build-system]\nrequires = []\nbuild-backend = "backend"\nbackend-path = ["."]\n',
        "backend.py": f"open({str(root / 'built')!r}, 'w')",
    }
    write_tar(folders["source_only"] / "numpy-1.0.tar.gz", {f"numpy-1.0/{name}": source[name] for name in source})
    return folders


def shrink_engine(source):
    shutil.rmtree(source / "geoauto")
    (source / "geoauto").mkdir()
    (source / "geoauto" / "__init__.py").write_text(ACCEPTS_ANYTHING)
    (source / "geoauto" / "__main__.py").write_text(f"print('geoauto {geoauto.__version__}')")
    (source / "requirements.txt").write_text("numpy>=1\n")


def python_download(folder):
    """A variable under which the only Python that uv knows of is in `folder`. It only starts this Python."""
    listing = [uv_program(), "python", "list", "cpython@3.12", "--only-downloads", "--offline", "--output-format=json"]
    known, archive = json.loads(subprocess.check_output(listing))[0], folder / "python.tar.gz"
    start = f'#!/bin/sh\nexec "{sys.executable}" "$@"\n'
    settings = "# system configuration generated and used by the sysconfig module\nbuild_time_vars = {}\n"
    files = {"bin/python3": start, "bin/python3.12": start, "lib/python3.12/_sysconfigdata_.py": settings}
    write_tar(archive, {f"python/{name}": text for name, text in files.items()})
    entry = {"name": "cpython", "os": known["os"], "libc": known["libc"], "url": archive.as_uri(), "sha256": None}
    entry |= {"arch": {"family": known["arch"], "variant": None}, **known["version_parts"]}
    (folder / "list.json").write_text(json.dumps({known["key"]: entry}))
    return {"UV_PYTHON_DOWNLOADS_JSON_URL": str(folder / "list.json")}


@contextmanager
def index_and_proxy(wheels):
    """One server on the loopback that is both. It gives its port, and a list that it fills with the requests."""
    requests = []

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_HEAD(self):
            agent, login = self.headers["User-Agent"].partition("/")[0], self.headers["Proxy-Authorization"]
            requests.append({"agent": agent, "proxied": self.path.startswith("http"), "login": login})
            name = Path(urlsplit(self.path).path).name
            links = "".join(f'<a href="/{path.name}">{path.name}</a>' for path in wheels.glob(f"{name}-*"))
            body = links.encode() or (wheels / name).read_bytes()
            self.send_response(200)
            self.send_header("Content-Type", "text/html" if links else "application/octet-stream")
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            return body

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

        def log_message(self, *arguments):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        try:
            yield server.server_port, requests
        finally:
            server.shutdown()
