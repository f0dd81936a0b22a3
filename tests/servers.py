"""An HTTP server on loopback that counts what it is asked for, and can be made to misbehave."""

import re
import sys
import threading
import time
from contextlib import contextmanager
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Server(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self, files):
        super().__init__(("127.0.0.1", 0), Handler)
        self.files = files
        #: The bytes in the answer to each request.
        self.sent = []
        self.serves_ranges = True
        self.states_sizes = True
        #: So many of the next answers are cut off in the middle.
        self.n_drops = 0
        #: The Authorization header that requests must have, if any.
        self.password = None
        #: The statuses with which the next requests are answered, whatever they ask for.
        self.failures = []
        #: The only method that is allowed, as by a URL that was signed for it.
        self.only_method = None
        #: Where the requests for some names are sent on to.
        self.redirects = {}
        #: The method, the path as it was sent, and the time of each request.
        self.requests = []

    def handle_error(self, request, address):
        if not isinstance(sys.exception(), ConnectionError):  # A client may just hang up.
            super().handle_error(request, address)

    def url(self, name):
        return f"http://127.0.0.1:{self.server_port}/{name}"


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"  # Connections stay open, as those of real servers do.
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def answer(self, status, body=b"", **headers):
        self.server.sent.append(len(body) if self.command == "GET" else 0)
        self.send_response(status)
        if self.server.states_sizes:
            self.send_header("Content-Length", len(body))
        if self.server.n_drops or not self.server.states_sizes:
            self.send_header("Connection", "close")
        for name, value in headers.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        if self.command == "GET":
            if self.server.n_drops:
                self.server.n_drops -= 1
                body = body[: len(body) // 2]
            self.wfile.write(body)

    @property
    def name(self):
        return self.path[1:].partition("?")[0]

    def is_turned_away(self):
        server = self.server
        server.requests.append((self.command, self.path, time.monotonic()))
        is_allowed = server.only_method in (None, self.command)
        if server.failures:
            self.answer(server.failures.pop(0))
        elif self.headers.get("Authorization") != server.password or not is_allowed:
            self.answer(403)
        elif self.name in server.redirects:
            self.answer(303, Location=server.redirects[self.name])
        else:
            return False
        return True

    def do_GET(self):
        if self.is_turned_away():
            return
        data = self.server.files.get(self.name)
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if self.name.endswith("/"):
            self.answer(200, b'<a href="c.parquet">c.parquet</a>', Content_Type="text/html")
        elif data is None:
            self.answer(404)
        elif not (wanted and self.server.serves_ranges):
            self.answer(200, data, ETag=f'"{sha256(data).hexdigest()}"')
        elif int(wanted[1]) >= len(data):
            self.answer(416)
        else:
            first, last = int(wanted[1]), min(int(wanted[2]), len(data) - 1)
            span = f"bytes {first}-{last}/{len(data)}"
            self.answer(206, data[first : last + 1], Content_Range=span)

    def do_HEAD(self):
        self.do_GET()

    def do_PUT(self):
        if "Content-Length" not in self.headers:  # As S3 answers.
            self.answer(411, Connection="close")
            return
        body = self.rfile.read(int(self.headers["Content-Length"]))
        if not self.is_turned_away():
            self.server.files[self.name] = body
            self.answer(201)


@contextmanager
def serving(**files):
    """Serve these bytes, each under its name."""
    with Server(files) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
