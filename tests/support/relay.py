"""An HTTP relay on loopback, in front of a server that a test started, which fails on request."""

import threading
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Relay(ThreadingHTTPServer):
    target = None  # the server's port
    knows_conditions = True
    refusal = staticmethod(lambda request: None)  # the status with which another kind of server would answer

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.port, self.failures, self.requests = self.server_port, [], []
        threading.Thread(target=self.serve_forever, args=[0.01], daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()

    def fail(self, failures):
        """Meet the next requests with these: a status, "drop", or for a PUT that goes through, "answer lost"."""
        self.failures = failures

    def next_failure(self, method):
        try:
            return self.failures.pop(0) if method == "PUT" or self.failures[0] != "answer lost" else None
        except IndexError:
            return None

    def handle_error(self, *_):
        """Clients may hang up."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def relay(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.requests.append((self.command, self.path))
        failure = self.server.next_failure(self.command) or self.server.refusal(self)
        if not self.server.knows_conditions and ("If-Match" in self.headers or "If-None-Match" in self.headers):
            failure = 501
        if isinstance(failure, int):
            return self.send_error(failure)
        self.close_connection = failure is not None
        if failure == "drop":
            return None
        connection = HTTPConnection("127.0.0.1", self.server.target)
        connection.request(self.command, self.path, body, {k: v for k, v in self.headers.items() if k != "Expect"})
        response = connection.getresponse()
        content = response.read()
        connection.close()
        if failure is None:
            length = response.getheader("Content-Length", 0) if self.command == "HEAD" else len(content)
            self.send_response_only(response.status)
            for name, value in response.getheaders():
                if name.lower() not in ("connection", "transfer-encoding", "content-length"):
                    self.send_header(name, value)
            self.send_header("Content-Length", str(length))
            self.end_headers()
            self.wfile.write(content)
        return None

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = relay

    def log_message(self, *_):
        pass
