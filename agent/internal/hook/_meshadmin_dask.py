"""Tells which tasks a process of Dask's runs and waits for, by their keys."""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    import sys
    from time import time_ns
    from typing import Any

    from _meshadmin_hook import Notebook, precede
    from _meshadmin_tasks import MAX_AWAITED, MAX_RUNNING, Board, Coroutines

MAX_FUTURES = 5000  # that one look goes through


class Dask:
    """Reads the state that Dask keeps anyway, so a task costs nothing more."""

    def __init__(self, notes: Notebook) -> None:
        self.notes, self.board, self.coroutines = notes, Board(notes, self.look), Coroutines()
        self.part: dict[str, object] = {}
        self.began: dict[tuple[str, int], int] = {}
        self.awaited: list[str] = []
        self.since = self.executed = self.ended = 0

    def look(self) -> tuple[dict[str, Any], bool]:
        names, now = sys.modules["distributed"], time_ns()
        workers = [each for each in names.Worker._instances if each.status.name in ("running", "paused")]
        clients = [each for each in names.Client._instances if each.status == "running"]
        self.introduce(workers, clients)

        running, before, self.began = [], self.began, {}
        for worker in workers:
            threads = {key: thread for thread, key in list(worker.active_threads.items())}
            for task in list(worker.state.all_running_tasks)[:MAX_RUNNING]:
                run = str(task.key), task.run_id
                since = self.began[run] = before.get(run, now)
                found = {"id": run[0], "name": task.prefix, "since_ns": since}
                running.append(
                    {**found, "thread": threads.get(task.key, 0), "async": task.key not in threads}
                )
        executed = sum(worker.state.executed_count for worker in workers)
        if executed != self.executed:
            self.executed, self.ended = executed, now
        running.sort(key=lambda task: (task["since_ns"], task["id"]))
        state = {"ended_ns": self.ended, "running": running, "waits": self.waits(clients, now)}
        if any(task["async"] and task["since_ns"] < now for task in running):
            state["coroutines"] = self.coroutines.look()
        return state, bool(workers or clients) or not self.part

    def waits(self, clients: list[Any], now: int) -> list[dict[str, object]]:
        awaited = [
            str(future.key)
            for client in clients
            for future in sys.modules["itertools"].islice(client.futures.values(), MAX_FUTURES)
            if future._event is not None and future._event._waiters
        ]
        if awaited != self.awaited:
            self.awaited, self.since = awaited, now
        tasks = [{"id": key} for key in awaited[:MAX_AWAITED]]
        return [{"any_thread": True, "since_ns": self.since, "tasks": tasks}] if tasks else []

    def introduce(self, workers: list[Any], clients: list[Any]) -> None:
        """Hosts may spell their scheduler's address differently, so only its port names the cluster."""
        drivers = [client for client in clients if not client.id.startswith("Client-worker-")]
        if self.part or not drivers + workers:
            return
        own = workers[0] if workers and (workers[0].nanny or not drivers) else None
        port = (own or drivers[0]).scheduler.address.rpartition(":")[2]
        if own and own.address.startswith("inproc:"):
            return  # its client is about to come
        self.part = {"name": "dask", "part": "worker" if own else "driver", "cluster": port}
        if own:
            named = "://" not in str(own.name)
            self.part.update(label=f"dask-worker-{own.name}" if named else "dask-worker", unique=named)
        self.notes.write("framework", self.part)


def watch(notes: Notebook, module: dict[str, Any]) -> None:
    board = Dask(notes).board

    def connected(*_: object) -> None:
        board.start()
        board.changed()

    precede(module["BatchedSend"], "start", connected)
