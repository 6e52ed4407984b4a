"""A database, and a feature store in front of it. Usage: services.py database|store"""

from __future__ import annotations

import http.client
import os
import sys
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

ADDRESSES = {
    "store": os.environ.get("STORE_ADDR", "127.0.0.1:8701"),
    "database": os.environ.get("DATABASE_ADDR", "127.0.0.1:8702"),
}


def query(path: str) -> bytes | None:
    connection = http.client.HTTPConnection(ADDRESSES["database"], timeout=10)
    try:
        connection.request("GET", path)
        return connection.getresponse().read() or None
    except (OSError, http.client.HTTPException):
        return None
    finally:
        connection.close()


class Service(BaseHTTPRequestHandler):
    def answer(self, status: int, body: bytes) -> None:
        self.send_response(status)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: object) -> None:
        pass


class Database(Service):
    def do_GET(self) -> None:
        self.answer(200, str(sum(self.path.encode()) % 10).encode())


class Store(Service):
    def do_GET(self) -> None:
        # It retries for ever, which is what turns an outage into a hang.
        while (row := query(self.path)) is None:
            if self.path == "/healthz":
                return self.answer(503, b"the database does not answer")
            time.sleep(0.2)
        self.answer(200, row)


if __name__ == "__main__":
    name = sys.argv[1]
    host, port = ADDRESSES[name].split(":")
    server = ThreadingHTTPServer((host, int(port)), Store if name == "store" else Database)
    print(name, "listens on", ADDRESSES[name], flush=True)
    server.serve_forever()
