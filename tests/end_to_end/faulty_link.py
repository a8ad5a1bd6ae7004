"""A proxy on loopback between agents and the centre, which does harm to one batch when asked to."""

import gzip
import http.client
import json
import queue
import threading
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Passage:
    """One batch on its way. A fault decides how much of it is forwarded, and whether the answer returns."""

    def __init__(self, handler, body, centre):
        self._handler, self._body, self._centre = handler, body, centre
        self.batch = json.loads(gzip.decompress(body))

    def forward(self, part=1.0):
        self._centre.putrequest("POST", self._handler.path, skip_host=True, skip_accept_encoding=True)
        for name, value in self._handler.headers.items():
            self._centre.putheader(name, value)
        self._centre.endheaders(self._body[: int(part * len(self._body))])

    def answer(self):
        response = self._centre.getresponse()
        return response, response.read()

    def hand_back(self):
        response, body = self.answer()
        self._handler.send_response_only(response.status)
        for name, value in response.getheaders():
            self._handler.send_header(name, value)
        self._handler.send_header("Connection", "close")
        self._handler.end_headers()
        self._handler.wfile.write(body)


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        centre = http.client.HTTPConnection("127.0.0.1", self.server.centre_port, timeout=120)
        # Either side may have been killed; the other then sees its connection close.
        with closing(centre), suppress(OSError, EOFError, http.client.HTTPException):
            passage = Passage(self, self.rfile.read(int(self.headers["Content-Length"] or 0)), centre)
            centre.connect()
            if not (passage.batch.get("records") and self.server.strike(passage)):
                passage.forward()
                passage.hand_back()

    def log_message(self, *_):
        pass


class FaultyLink(ThreadingHTTPServer):
    request_queue_size = 128

    def __init__(self, centre_port):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.centre_port = centre_port
        self.url = f"http://127.0.0.1:{self.server_port}"
        self._armed = queue.SimpleQueue()

    def arm(self, fault, *, answered):
        """`fault(passage)` gets batches with records until it returns True; then the event is set."""
        struck = threading.Event()
        self._armed.put((fault, answered, struck))
        return struck

    def strike(self, passage):
        """False if no fault is waiting."""
        try:
            armed = fault, answered, struck = self._armed.get_nowait()
        except queue.Empty:
            return False
        try:
            if fault(passage):
                struck.set()
        finally:
            if not struck.is_set():
                self._armed.put(armed)
        if answered:
            passage.hand_back()
        return True


@contextmanager
def faulty_link(centre_port):
    with FaultyLink(centre_port) as link:
        threading.Thread(target=link.serve_forever, daemon=True).start()
        yield link
        link.shutdown()
