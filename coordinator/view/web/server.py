"""The dashboard's server process: it reads events from standard input, and answers GET."""

import contextlib
import errno
import ipaddress
import logging
import os
import re
import secrets
import socket
import threading
import time
from collections.abc import Iterable
from typing import BinaryIO, NoReturn
from urllib.parse import parse_qs
from wsgiref.types import StartResponse, WSGIEnvironment

from waitress.server import create_server
from webob import Request, Response

from ....errors import DeadbeatError, InputError
from ....subprocesses import from_caller, own_pipes
from ...record.model import Header, Record
from ...record.series import DamagedError
from ...verify.verdict import Verdict
from ..model.view_model import make_view_model
from .dashboard import ListenAddress, Update
from .page import render_page

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9_.-]+))(?::[0-9]{1,5})?")
_REST = 4
"""After building a view model, the server waits this many times as long before the next."""
_HEADERS = {
    "Cache-Control": "no-cache",
    "Content-Security-Policy": "frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Vary": "Accept-Encoding",
    "X-Content-Type-Options": "nosniff",
}


class ViewModelCache:
    """The record so far, and its view model, which is built only when a browser asks."""

    def __init__(self, header: Header, swarm: str) -> None:
        self._swarm, self._gone = swarm, frozenset[str]()
        self._record: Record | None = Record(header)
        self._lock = threading.Lock()
        self._json = ""
        self._is_stale, self._next_build_at = True, 0.0

    def apply(self, update: Update) -> None:
        with self._lock:
            if isinstance(update, str):
                self._record, self._json = None, update
            elif self._record is not None:
                for event in update.events:
                    # A coordinator that comes late may miss what an event refers to.
                    with contextlib.suppress(DamagedError):
                        self._record.add(event)
                self._record.write([], update.counts)
                self._is_stale, self._gone = True, update.gone

    def as_json(self) -> str:
        with self._lock:
            started = time.monotonic()
            if self._record is not None and self._is_stale and started >= self._next_build_at:
                self._json = make_view_model(
                    Verdict(self._record), is_over=False, swarm=self._swarm, gone=self._gone
                ).to_json()
                self._is_stale = False
                self._next_build_at = started + (1 + _REST) * (time.monotonic() - started)
            return self._json


def is_our_host(header: str, address: ListenAddress) -> bool:
    """Another site can point its own name at this address, and a browser would let it read us.

    It cannot do that with an address in figures. Any port passes, as ports may be mapped.
    """
    if not (match := _HOST.fullmatch(header.lower())):
        return False
    host = (match[1] or match[2]).rstrip(".")
    if host in {name.lower().rstrip(".") for name in ("localhost", address.host, *address.allowed)}:
        return True
    try:
        return ipaddress.ip_address(host).is_loopback or not _is_loopback(address.host)
    except ValueError:
        return False


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Application:
    """The WSGI application: the page at /, and its view model at /scene.json.

    Each request must carry the token in its query. A cookie would not do, as a browser sends that
    to every port of the host, and so to other accounts' servers.
    """

    def __init__(self, address: ListenAddress, cache: ViewModelCache) -> None:
        self._address, self._cache, self._page = address, cache, render_page(None)
        self.token = secrets.token_hex(24)

    def __call__(self, environ: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        response = self._answer(Request(environ))
        response.headers.extend(_HEADERS)
        return response(environ, start)

    def _answer(self, request: Request) -> Response:
        if not is_our_host(request.headers.get("Host", ""), self._address):
            return _refusal(403, "To reach the dashboard by this name, add --dashboard-allow NAME.")
        given = parse_qs(request.query_string).get("token", [""])[0]
        if not secrets.compare_digest(given.encode(), self.token.encode()):
            return _refusal(403, "Open the whole address that was printed, with its ?token=.")
        if request.method not in ("GET", "HEAD"):
            refusal = _refusal(405, "Read-only.")
            refusal.allow = ["GET", "HEAD"]
            return refusal
        match request.environ["PATH_INFO"]:
            case "/":
                return _document(request, "text/html", self._page)
            case "/scene.json":
                return _document(request, "application/json", self._cache.as_json())
            case _:
                return _refusal(404, "The dashboard is at /.")


def _refusal(status: int, text: str) -> Response:
    return Response(f"{text}\n", status, content_type="text/plain")


def _document(request: Request, kind: str, text: str) -> Response:
    """The page asks again and again, so what it already has is not sent."""
    response = Response(text.encode(), content_type=kind, conditional_response=True)
    response.md5_etag()
    if request.accept_encoding and request.accept_encoding.acceptable_offers(["gzip"]):
        response.encode_content("gzip", lazy=True)
    return response


def _listen(address: ListenAddress) -> socket.socket:
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        return socket.create_server((address.host, address.port), family=family)
    except (OSError, TypeError) as error:
        code = getattr(error, "errno", None)
        if code in (errno.EADDRINUSE, errno.EACCES):
            why = "is in use" if code == errno.EADDRINUSE else "is not open to this user"
            raise InputError(
                f"port {address.port} {why}: choose another --dashboard-port, or leave it out"
            ) from None
        raise InputError(
            f"--dashboard-host {address.host!a} is no address of this machine: try 127.0.0.1, or "
            "0.0.0.0 for all"
        ) from None


def _url(address: ListenAddress, port: int, token: str) -> str:
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address.host, address.host)
    if ":" in host:
        host = f"[{host}]"
    return f"http://{host}:{port}/?token={token}"


def _follow(cache: ViewModelCache, source: BinaryIO) -> NoReturn:
    while True:
        cache.apply(from_caller(source))


def main() -> None:
    source, sink = own_pipes()

    def answer(line: object) -> None:
        sink.write(f"{line}\n".encode())
        sink.flush()

    address, header, swarm = from_caller(source)
    cache = ViewModelCache(header, swarm)
    try:
        listener, application = _listen(address), Application(address, cache)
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
    answer(_url(address, listener.getsockname()[1], application.token))
    _follow(cache, source)
