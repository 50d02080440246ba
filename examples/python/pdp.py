"""Asks a site's policy decision point (PDP) over mutual TLS."""

import contextlib
import http.client
import json
import socket
import ssl
import threading
import time
from pathlib import Path
from typing import cast

MAX_REPLY_BYTES = 1 << 20


class Client:
    """Keeps its connections open, and may be shared between threads."""

    def __init__(self, address: str, pdp_id: str, identity: Path,
                 timeout: float) -> None:
        """The address is HOST:PORT, and pdp_id is spiffe://DOMAIN/pdp.

        The identity is a folder, and the timeout a call's limit in seconds.
        """
        self._address, self._pdp_id, self._timeout = address, pdp_id, timeout
        self._paths = [identity / name for name in
                       ("svid.pem", "svid_key.pem", "svid_bundle.pem")]
        self._lock = threading.Lock()
        self._files: list[bytes] = []
        self._idle: list[http.client.HTTPSConnection] = []
        self._follow_identity()

    def call(self, method: str, message: object) -> object:
        """Makes a call of the decision service.

        It raises unless the PDP answers with status 200 and JSON.
        """
        deadline = time.monotonic() + self._timeout
        # A renewal replaces the files one by one, and until the last they
        # do not match.
        with self._lock, contextlib.suppress(OSError):
            self._follow_identity()
        while True:
            with self._lock:
                context, idle = self._context, self._idle
                connection = idle.pop() if idle else None
            reused = connection is not None
            connection = connection or http.client.HTTPSConnection(
                self._address, context=context, timeout=self._timeout)
            try:
                status, reply = self._post(
                    connection, method, json.dumps(message), deadline)
                break
            except (OSError, http.client.HTTPException):
                connection.close()
                # One that was kept open may be stale, and another do better.
                if not reused or time.monotonic() >= deadline:
                    raise
        if connection.sock is not None:
            idle.append(connection)
        if status != 200:
            raise ConnectionError(f"the PDP answered with status {status}")
        return json.loads(reply)

    def _post(self, connection: http.client.HTTPSConnection, method: str,
              body: str, deadline: float) -> tuple[int, bytes]:
        if connection.sock is None:
            connection.timeout = max(deadline - time.monotonic(), 0.001)
            connection.connect()
        sock = cast(ssl.SSLSocket, connection.sock)
        self._verify(sock)
        # A socket's own time-out would start again with every byte.
        sock.settimeout(None)
        watchdog = threading.Timer(
            deadline - time.monotonic(), _cut_off, [sock])
        watchdog.start()
        try:
            connection.request(
                "POST", f"/ward.v1.DecisionService/{method}", body,
                {"Content-Type": "application/json"})
            reply = connection.getresponse()
            text = reply.read(MAX_REPLY_BYTES)
            if len(text) == MAX_REPLY_BYTES or reply.length:
                raise ConnectionError("the reply is too long, or cut short")
            return reply.status, text
        finally:
            watchdog.cancel()

    def _verify(self, connection: ssl.SSLSocket) -> None:
        """Runs before each request, as a connection outlives its handshake.

        The bundle vouches for every agent of the site, so only this check
        tells the PDP from them.
        """
        certificate = connection.getpeercert() or {}
        names = certificate.get("subjectAltName", ())
        ids = [name[1] for name in names if name[0] == "URI"]
        if ids != [self._pdp_id]:
            raise ConnectionError(f"the server is {ids}, not {self._pdp_id}")
        expiry = ssl.cert_time_to_seconds(str(certificate["notAfter"]))
        if time.time() >= expiry:
            raise ConnectionError("the PDP's certificate has expired")

    def _follow_identity(self) -> None:
        """Starts afresh, with no connections, if the files have changed."""
        files = [path.read_bytes() for path in self._paths]
        if files == self._files:
            return
        certificate, key, bundle = self._paths
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.minimum_version = ssl.TLSVersion.TLSv1_3
        context.check_hostname = False  # _verify checks the SPIFFE id.
        context.load_verify_locations(bundle)
        context.load_cert_chain(certificate, key)
        for connection in self._idle:
            connection.close()
        self._context, self._files, self._idle = context, files, []


def _cut_off(connection: ssl.SSLSocket) -> None:
    # Not SSLSocket's own shutdown, which first turns encryption off.
    with contextlib.suppress(OSError):
        socket.socket.shutdown(connection, socket.SHUT_RDWR)
