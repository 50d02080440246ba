"""Serves made-up patient records, each only as the site's policy allows."""

import argparse
import json
import re
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import NotRequired, TypedDict

from guard import Denied, Parameters, release
from pdp import Client


class Record(TypedDict):
    name: NotRequired[str]
    age: int
    diagnosis: str


# The attributes that the policy reads come from here, never from the caller.
STORED = {
    "r1": (Record(name="Iris Example", age=47, diagnosis="glioma"),
           {"physician": "ada", "consent": True}),
    "r2": (Record(name="Omar Sample", age=63, diagnosis="meningioma"),
           {"physician": "ben", "consent": False}),
}


def anonymise(record: Record, parameters: Parameters) -> Record:
    """Builds a new record, so that a field added later is left out."""
    band = parameters.get("age_band")
    if type(band) is not int or band < 1 or len(parameters) > 1:
        raise Denied("anonymise takes only age_band, a whole number from 1")
    return Record(age=record["age"] - record["age"] % band,
                  diagnosis=record["diagnosis"])


def read(pdp: Client, user: str, path: str) -> Record:
    match = re.fullmatch(r"/records/(\w+)", path)
    # A missing record is denied, so that nobody can probe for patients.
    if not user or not match or match[1] not in STORED:
        raise Denied("there is no user, or no such record")

    record, attributes = STORED[match[1]]
    resource = {"type": "record", "id": match[1], "attributes": attributes}
    request = {"subject": {"id": user}, "resource": resource,
               "operation": "read"}
    return release(pdp, request, record, {"anonymise": anonymise})


class Handler(BaseHTTPRequestHandler):
    pdp: Client

    def do_GET(self) -> None:
        # This header makes the example easy to try. A real service must
        # authenticate its callers.
        user = self.headers.get("X-User", "")
        try:
            record = read(self.pdp, user, self.path)
        except Denied as cause:
            self.refuse(403, "access denied", cause)
        except Exception as cause:
            self.refuse(503, "authorisation is unavailable", cause)
        else:
            self.send(200, record)

    def refuse(self, status: int, message: str, cause: Exception) -> None:
        # The cause goes to the log, and not to the caller.
        print(f"refused: {cause}", file=sys.stderr)
        self.send(status, {"error": message})

    def send(self, status: int, body: object) -> None:
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        text = json.dumps(body, separators=(",", ":")) + "\n"
        self.wfile.write(text.encode())

    def log_request(self, code: object = "", size: object = "") -> None:
        """Logs nothing, since a path names a record."""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--identity", type=Path, required=True, metavar="DIR")
    parser.add_argument("--pdp-id", required=True, help="spiffe://DOMAIN/pdp")
    parser.add_argument("--pdp", default="127.0.0.1:8443", help="HOST:PORT")
    parser.add_argument("--timeout", type=float, default=5, help="in seconds")
    parser.add_argument("--listen", default="127.0.0.1:8080", help="HOST:PORT")
    flags = parser.parse_args()

    Handler.pdp = Client(
        flags.pdp, flags.pdp_id, flags.identity, flags.timeout)
    host, _, port = flags.listen.rpartition(":")
    server = ThreadingHTTPServer((host, int(port)), Handler)
    print(f"listening on {host}:{server.server_port}", file=sys.stderr)
    server.serve_forever()


if __name__ == "__main__":
    main()
