"""One shared secret, and the CURVE keys and beacon signatures that follow from it.

Let derive(use) be the HMAC-SHA256 of "deadbeat " + use, under the secret's UTF-8 text:

    server  The CURVE secret key of every PULL socket
    client  The CURVE secret key of every PUSH socket. A ZAP handler admits this one only
    beacon  The key of a beacon's signature: the first 16 bytes of its frame's HMAC-SHA256
"""

import hmac
import threading

import zmq
from zmq.utils import z85

SIGNATURE_SIZE = 16


class Keys:
    """The two CURVE pairs and the signing key, which every holder of the secret derives alike."""

    def __init__(self, secret: str) -> None:
        def derive(use: bytes) -> bytes:
            return hmac.digest(secret.encode(errors="replace"), b"deadbeat " + use, "sha256")

        self._signing = derive(b"beacon")
        self._server: bytes = z85.encode(derive(b"server"))  # pyright: ignore[reportUnknownMemberType]
        self._client: bytes = z85.encode(derive(b"client"))  # pyright: ignore[reportUnknownMemberType]
        self._server_public = zmq.curve_public(self._server)
        self._client_public = zmq.curve_public(self._client)

    def sign(self, data: bytes) -> bytes:
        return hmac.digest(self._signing, data, "sha256")[:SIGNATURE_SIZE]

    def dial_with(self, socket: zmq.Socket[bytes]) -> None:
        socket.curve_serverkey = self._server_public
        socket.curve_publickey = self._client_public
        socket.curve_secretkey = self._client

    def guard(self, context: zmq.Context[zmq.Socket[bytes]], socket: zmq.Socket[bytes]) -> None:
        """Admit only holders of the secret to a socket that is not yet bound.

        CURVE alone admits any client that knows the server's public key, so the client's is
        checked too.
        """
        client: bytes = z85.decode(self._client_public)  # pyright: ignore[reportUnknownMemberType]
        admit_only(context, socket, [b"CURVE", client])
        socket.curve_secretkey = self._server
        socket.curve_server = True


def admit_only(
    context: zmq.Context[zmq.Socket[bytes]], socket: zmq.Socket[bytes], credentials: list[bytes]
) -> None:
    """Start the ZAP handler, which ZeroMQ asks about each connection to the socket.

    `credentials` are a mechanism's name and what a client must show. A handshake that the handler
    does not answer never completes.
    """
    handler: zmq.Socket[bytes] = context.socket(zmq.REP)
    handler.bind("inproc://zeromq.zap.01")
    socket.zap_domain = b"deadbeat"
    expected = b" ".join(credentials)

    def answer() -> None:
        try:
            while True:
                version, request, _, _, _, *shown = handler.recv_multipart()
                status = b"200" if hmac.compare_digest(b" ".join(shown), expected) else b"400"
                handler.send_multipart([version, request, status, b"", b"", b""])  # pyright: ignore[reportUnknownMemberType]
        except zmq.ContextTerminated:
            handler.close(0)

    threading.Thread(target=answer, name="zap", daemon=True).start()
