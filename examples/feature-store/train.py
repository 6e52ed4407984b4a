"""A job of three ranks. At each step rank 0 fetches a feature and hands it to the others."""

from __future__ import annotations

import http.client
import itertools
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

WORLD_SIZE = 3


def fetch_feature(step: int) -> bytes:
    store = http.client.HTTPConnection(os.environ.get("STORE_ADDR", "127.0.0.1:8701"))
    store.request("GET", f"/features/{step}")
    feature = store.getresponse().read()
    store.close()
    return feature


def read_rate() -> float:
    """The file learning-rate, if there is one, changes the rate while the job runs."""
    path = Path("learning-rate")
    return float(path.read_text()) if path.exists() else 0.1


def compute() -> None:
    time.sleep(0.4)


def lead(peers: list[socket.socket]) -> None:
    for step in itertools.count():
        feature = fetch_feature(step)
        for peer in peers:
            peer.sendall(feature)
        for peer in peers:
            peer.recv(1)
        print("step", step, "rate", read_rate(), flush=True)
        compute()


def broadcast(leader: socket.socket) -> bytes:
    return leader.recv(1)


def follow(leader: socket.socket) -> None:
    while feature := broadcast(leader):
        leader.sendall(feature)
        compute()


def launch() -> None:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        shared = {"WORLD_SIZE": str(WORLD_SIZE), "MASTER_PORT": str(listener.getsockname()[1])}
        ranks = [
            subprocess.Popen(
                [sys.executable, __file__, str(listener.fileno())],
                env={**os.environ, **shared, "RANK": str(rank)},
                pass_fds=[listener.fileno()] if rank == 0 else [],
            )
            for rank in range(WORLD_SIZE)
        ]
    sys.exit(any([rank.wait() for rank in ranks]))


if __name__ == "__main__":
    if len(sys.argv) == 1:
        launch()
    elif os.environ["RANK"] == "0":
        server = socket.socket(fileno=int(sys.argv[1]))
        lead([server.accept()[0] for _ in range(WORLD_SIZE - 1)])
    else:
        follow(socket.create_connection(("127.0.0.1", int(os.environ["MASTER_PORT"]))))
