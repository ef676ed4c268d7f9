"""A plain web host on loopback, which serves a folder's files and lists no folders."""

import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import pytest

from dnrm.core import retrying


class _Handler(SimpleHTTPRequestHandler):
    def send_head(self):
        """It also takes the whole URLs that a proxy is sent, and serves NAME?month=2 from the folder 2."""
        self.server.requests.append(self.path)
        url = urlsplit(self.path)
        self.path = "/".join(["", *parse_qs(url.query).get("month", []), url.path.lstrip("/")])
        return self.send_error(self.server.failures.pop()) if self.server.failures else super().send_head()

    def send_error(self, code, *_):
        super().send_error(self.server.status_of_missing if code == 404 else code)

    def list_directory(self, _):
        self.send_error(404)

    def log_message(self, *_):
        pass


@pytest.fixture
def host(tmp_path, monkeypatch):
    """Serves `tmp_path` at `url`, and meets the next requests with the statuses in `failures`."""
    monkeypatch.setattr(retrying, "FIRST_PAUSE_SECONDS", 0.01)
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(_Handler, directory=tmp_path)) as server:
        server.failures, server.requests, server.status_of_missing = [], [], 404
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()
