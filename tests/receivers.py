"""Real servers on loopback that receive mail and webhooks, or that accept and say nothing."""

import email.policy
import json
import select
import socket
import threading
from email import message_from_bytes
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from aiosmtpd.controller import Controller

from tests.support import free_port


def _mail_environment(port):
    return {"PQNET_SMTP_HOST": "127.0.0.1", "PQNET_SMTP_PORT": str(port), "PQNET_MAIL_FROM": "pq@example.org"}


class Mailbox:
    """Keeps what arrives. `replies` gives the answer to some recipients, or to `DATA`."""

    def __init__(self, **options):
        self.messages, self.replies = [], {}
        self._server = Controller(self, hostname="127.0.0.1", port=free_port(), ready_timeout=60, **options)
        self.environment = _mail_environment(self._server.port)

    def __enter__(self):
        self._server.start()
        return self

    def __exit__(self, *exception):
        self._server.stop()

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address not in self.replies:
            envelope.rcpt_tos.append(address)
        return self.replies.get(address, "250 OK")

    async def handle_DATA(self, server, session, envelope):
        if "DATA" in self.replies:
            return self.replies["DATA"]
        self.messages.append(message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"

    def headers(self):
        return sorted((message["To"], message["Subject"]) for message in self.messages)


class SilentServer:
    """Connections succeed, and then nothing is said."""

    def __enter__(self):
        self._socket = socket.create_server(("127.0.0.1", 0), backlog=64)
        self.port = self._socket.getsockname()[1]
        self.environment = _mail_environment(self.port)
        return self

    def __exit__(self, *exception):
        self._socket.close()

    def has_caller(self):
        return bool(select.select([self._socket], [], [], 0)[0])


class Webhook:
    """Keeps the JSON that it accepts. `status` gives the answer to a document."""

    def __init__(self):
        self.documents, self.headers, self.tries, self.status = [], [], 0, lambda document: 204
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                document = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                if (status := hook.status(document)) < 300:
                    hook.headers.append(self.headers)
                    hook.documents.append(document)
                hook.tries += 1
                self.send_response(status)
                self.end_headers()

            def log_message(self, *arguments):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.environment = {"PQNET_ALERT_WEBHOOK": f"http://127.0.0.1:{self._server.server_port}/hook/s3cret"}

    def __enter__(self):
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def __exit__(self, *exception):
        self._server.shutdown()
        self._server.server_close()
