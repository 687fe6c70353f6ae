"""The dashboard's server process: facts come in on standard input, and two addresses answer GET."""

import contextlib
import errno
import gzip
import hashlib
import ipaddress
import logging
import os
import re
import socket
import threading
import time
from collections.abc import Iterable
from typing import BinaryIO, NamedTuple, NoReturn
from wsgiref.types import StartResponse, WSGIEnvironment

from waitress.server import create_server

from ...errors import DeadbeatError, InputError
from ...network.children import from_caller, own_pipes
from ..attempt import DamagedError
from ..record import Header, Record
from ..verdict import Verdict
from .dashboard import News, Site
from .page import render_page
from .scene import make_scene

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::[0-9]{1,5})?")
_REST = 4
"""After working out a scene, the server rests for this many times as long."""
_HEADERS = [
    ("Cache-Control", "no-cache"),
    ("Content-Security-Policy", "frame-ancestors 'none'"),
    ("Cross-Origin-Resource-Policy", "same-origin"),
    ("Vary", "Accept-Encoding"),
    ("X-Content-Type-Options", "nosniff"),
]


class Document(NamedTuple):
    kind: str
    body: bytes
    zipped: bytes
    tag: str

    @classmethod
    def of(cls, kind: str, text: str) -> "Document":
        body = text.encode()
        return cls(
            kind, body, gzip.compress(body, 1), f'W/"{hashlib.sha256(body).hexdigest()[:24]}"'
        )


class Stage:
    """The record so far, and its scene. A scene is worked out only when a browser asks."""

    def __init__(self, header: Header) -> None:
        self._record: Record | None = Record(header)
        self._lock = threading.Lock()
        self._scene: Document | None = None
        self._is_stale, self._rested_at = True, 0.0

    def take(self, news: News) -> None:
        with self._lock:
            if isinstance(news, str):
                self._record, self._scene = None, Document.of("application/json", news)
            elif self._record is not None:
                for fact in news[0]:
                    # A coordinator that comes late may miss what a fact refers to.
                    with contextlib.suppress(DamagedError):
                        self._record.add(fact)
                self._record.counts.update(news[1])
                self._is_stale = True

    def scene(self) -> Document:
        with self._lock:
            began = time.monotonic()
            if self._record is not None and self._is_stale and began >= self._rested_at:
                scene = make_scene(Verdict(self._record), is_over=False)
                self._scene, self._is_stale = (
                    Document.of("application/json", scene.to_json()),
                    False,
                )
                self._rested_at = began + (1 + _REST) * (time.monotonic() - began)
            assert self._scene is not None
            return self._scene


def is_our_host(header: str, site: Site) -> bool:
    """Another site can point its own name at this address, and a browser would let it read us.

    It cannot do that with an address in figures. Any port passes, as ports may be mapped.
    """
    if not (match := _HOST.fullmatch(header.lower())):
        return False
    host = (match[1] or match[2]).rstrip(".")
    if host in {name.lower().rstrip(".") for name in ("localhost", site.host, *site.allowed)}:
        return True
    try:
        return ipaddress.ip_address(host).is_loopback or not _is_loopback(site.host)
    except ValueError:
        return False


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Application:
    def __init__(self, site: Site, stage: Stage) -> None:
        page = Document.of("text/html; charset=utf-8", render_page(None))
        self._site, self._documents = site, {"/": lambda: page, "/scene.json": stage.scene}

    def __call__(self, request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        status, headers, body = self._answer(request)
        start(status, [*headers, *_HEADERS, ("Content-Length", str(len(body)))])
        return [] if request["REQUEST_METHOD"] == "HEAD" else [body]

    def _answer(self, request: WSGIEnvironment) -> tuple[str, list[tuple[str, str]], bytes]:
        text = [("Content-Type", "text/plain")]
        if not is_our_host(request.get("HTTP_HOST", ""), self._site):
            advice = b"To reach the dashboard by this name, add --dashboard-allow NAME.\n"
            return "403 Forbidden", text, advice
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            return "405 Method Not Allowed", [*text, ("Allow", "GET, HEAD")], b"Read-only.\n"
        if (source := self._documents.get(request["PATH_INFO"])) is None:
            return "404 Not Found", text, b"The dashboard is at /.\n"
        document = source()
        if request.get("HTTP_IF_NONE_MATCH") == document.tag:
            return "304 Not Modified", [("ETag", document.tag)], b""
        headers = [("Content-Type", document.kind), ("ETag", document.tag)]
        if "gzip" in request.get("HTTP_ACCEPT_ENCODING", ""):
            return "200 OK", [*headers, ("Content-Encoding", "gzip")], document.zipped
        return "200 OK", headers, document.body


def _listen(site: Site) -> socket.socket:
    family = socket.AF_INET6 if ":" in site.host else socket.AF_INET
    try:
        return socket.create_server((site.host, site.port), family=family)
    except (OSError, TypeError) as error:
        code = getattr(error, "errno", None)
        if code in (errno.EADDRINUSE, errno.EACCES):
            why = "is in use" if code == errno.EADDRINUSE else "is not open to this user"
            raise InputError(
                f"port {site.port} {why}: choose another --dashboard-port, or leave it out"
            ) from None
        raise InputError(
            f"--dashboard-host {site.host!a} is no address of this machine: try 127.0.0.1, or "
            "0.0.0.0 for all"
        ) from None


def _url(site: Site, port: int) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(site.host, site.host)
    return f"http://{f'[{host}]' if ':' in host else host}:{port}/"


def _follow(stage: Stage, source: BinaryIO) -> NoReturn:
    while True:
        stage.take(from_caller(source))


def main() -> None:
    source, sink = own_pipes()

    def answer(line: object) -> None:
        sink.write(f"{line}\n".encode())
        sink.flush()

    site, header = from_caller(source)
    stage = Stage(header)
    try:
        listener, application = _listen(site), Application(site, stage)
    except DeadbeatError as error:
        answer(error)
        return
    if hasattr(os, "nice"):
        os.nice(5)  # agents on this machine come first
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    server = create_server(
        application, sockets=[listener], ident="deadbeat", max_request_body_size=1024
    )
    threading.Thread(target=server.run, daemon=True).start()
    answer(_url(site, listener.getsockname()[1]))
    _follow(stage, source)
