"""An HTTP server on loopback that counts what it is asked for, and can be made to misbehave."""

import re
import threading
from contextlib import contextmanager
from hashlib import sha256
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Server(ThreadingHTTPServer):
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

    def url(self, name):
        return f"http://127.0.0.1:{self.server_port}/{name}"


class Handler(BaseHTTPRequestHandler):
    def log_message(self, *_):
        pass

    def answer(self, status, body=b"", **headers):
        self.server.sent.append(len(body) if self.command == "GET" else 0)
        self.send_response(status)
        if self.server.states_sizes:
            self.send_header("Content-Length", len(body))
        for name, value in headers.items():
            self.send_header(name.replace("_", "-"), value)
        self.end_headers()
        if self.command == "GET":
            if self.server.n_drops:
                self.server.n_drops -= 1
                body = body[: len(body) // 2]
            self.wfile.write(body)

    def do_GET(self):
        data = self.server.files.get(self.path[1:].partition("?")[0])
        wanted = re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers.get("Range", ""))
        if self.headers.get("Authorization") != self.server.password:
            self.answer(403)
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
        body = b""
        while size := int(self.rfile.readline(), 16):  # fsspec sends a file in chunks.
            body += self.rfile.read(size)
            self.rfile.readline()
        self.rfile.readline()
        self.server.files[self.path[1:]] = body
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
