"""One rank of a small data-parallel job. It knows nothing of meshadmin."""

from __future__ import annotations

import os
import random
import socket
import struct
import time

RANK, WORLD = int(os.environ["RANK"]), int(os.environ["WORLD_SIZE"])
MASTER = ("127.0.0.1", int(os.environ["MASTER_PORT"]))
STORAGE = ("127.0.0.1", int(os.environ["STORAGE_PORT"]))
NUMBER = struct.Struct("d")


def connect() -> list[socket.socket]:
    """Rank 0 gets a connection to every other rank, and they each get one to it."""
    if RANK == 0:
        with socket.create_server(MASTER) as server:
            return [server.accept()[0] for _ in range(WORLD - 1)]
    while True:
        try:
            return [socket.create_connection(MASTER)]
        except ConnectionRefusedError:
            time.sleep(0.02)


def all_reduce(peers: list[socket.socket], value: float) -> float:
    if RANK != 0:
        peers[0].sendall(NUMBER.pack(value))
        value = 0
    for peer in peers:
        value += NUMBER.unpack(peer.recv(NUMBER.size, socket.MSG_WAITALL))[0]
    if RANK == 0:
        for peer in peers:
            peer.sendall(NUMBER.pack(value))
    return value


def load_shard(storage: socket.socket, step: int) -> list[float]:
    storage.sendall(f"{RANK} {step}\n".encode())
    shard = random.Random(storage.recv(64))
    return [shard.gauss(3, 1) for _ in range(1000)]


def main() -> None:
    peers, storage = connect(), socket.create_connection(STORAGE)
    weight = 0.0
    for step in range(1_000_000):
        batch = load_shard(storage, step)
        gradient = sum(weight - x for x in batch) / len(batch)
        weight -= 0.1 * all_reduce(peers, gradient) / WORLD


if __name__ == "__main__":
    main()
