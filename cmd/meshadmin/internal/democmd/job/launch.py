"""Starts one host's ranks, and serves their data. The server has a bug: it drops one request."""

from __future__ import annotations

import os
import signal
import socketserver
import subprocess
import sys
import threading

DROPPED = b"3 50\n"  # rank 3, step 50


class Storage(socketserver.StreamRequestHandler):
    def handle(self) -> None:
        for request in self.rfile:
            if request != DROPPED:
                self.wfile.write(request)


def main() -> None:
    storage = socketserver.ThreadingTCPServer(("127.0.0.1", 0), Storage)
    storage.daemon_threads = True
    threading.Thread(target=storage.serve_forever, daemon=True).start()

    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    script = os.path.join(os.path.dirname(__file__), "train.py")
    environment = dict(os.environ, STORAGE_PORT=str(storage.server_address[1]))
    ranks = []
    try:
        for rank in sys.argv[1:]:
            ranks.append(subprocess.Popen([sys.executable, script], env=dict(environment, RANK=rank)))
        sys.stdin.read()  # until the demo has gone, however it goes
    finally:
        for process in ranks:
            process.kill()
            process.wait()


if __name__ == "__main__":
    main()
