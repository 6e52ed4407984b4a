"""Tells which tasks a process of Ray's runs and waits for, by their ids."""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    import _thread
    import sys
    from sys import _getframe
    from time import time_ns
    from typing import Any

    from _meshadmin_hook import Notebook, precede
    from _meshadmin_tasks import MAX_AWAITED, MAX_RUNNING, MAX_WAITS, Board, Coroutines

# An object's id begins with that of its task, which ends with that of its actor.
TASK, ACTOR, NO_ACTOR = slice(24), slice(8, 24), b"\xff" * 12
WAITS = {"get": "object_refs", "wait": "ray_waitables"}


class Ray:
    def __init__(self, notes: Notebook) -> None:
        self.notes, self.board, self.coroutines = notes, Board(notes, self.look), Coroutines()
        self.running: dict[bytes, tuple[str, int, int, bool]] = {}
        self.waits: dict[int, tuple[list[bytes], int, int]] = {}
        self.part: dict[str, object] = {}
        self.actor, self.ended = "", 0

    def connected(self, worker: Any, is_connected: bool) -> None:
        if not is_connected:
            return
        names = sys.modules["ray"]
        part = {names.SCRIPT_MODE: "driver", names.WORKER_MODE: "worker"}.get(worker.mode, "daemon")
        self.part = {"name": "ray", "part": part, "cluster": worker.node.session_name}
        self.notes.write("framework", dict(self.part, label="ray-worker") if part == "worker" else self.part)
        self.board.start()

    def began(self, worker: Any, task: Any, *_: object) -> None:
        core, key = worker.core_worker, task.binary()
        name = core.get_current_task_name()
        if not self.actor and actor_of(key):
            self.actor = actor_of(key)
            given = core.get_actor_name().decode()
            label = given or name.rpartition(".__init__")[0]
            self.notes.write("framework", dict(self.part, label=label, unique=bool(given)))
        is_async = core.current_actor_is_asyncio() and not name.endswith(".__init__")
        self.running[key] = name, time_ns(), _thread.get_ident(), is_async
        self.board.changed()

    def finished(self, worker: Any, task: Any, *_: object) -> None:
        self.running.pop(task.binary(), None)
        self.ended = time_ns()
        self.board.changed()

    def waiting(self, refs: Any) -> None:
        """Keeps no reference to an object, which would keep that in the store."""
        keys = [getattr(ref, "_generator_ref", ref).binary()[TASK] for ref in refs[:MAX_AWAITED]]
        now, thread = time_ns(), _thread.get_ident()
        before, since, _ = self.waits.pop(thread, (None, now, now))
        self.waits[thread] = keys, since if keys == before else now, now
        if len(self.waits) > MAX_WAITS:
            self.waits.pop(next(iter(self.waits)), None)
        self.board.changed()

    def look(self) -> tuple[dict[str, Any], bool]:
        running = [
            {"id": key.hex(), "name": name, "since_ns": since, "thread": thread, "async": is_async}
            for key, (name, since, thread, is_async) in list(self.running.items())[:MAX_RUNNING]
        ]
        waits = [
            {
                "thread": thread,
                "since_ns": since,
                "at_ns": at,
                "tasks": [{"id": key.hex(), "actor": actor_of(key)} for key in keys],
            }
            for thread, (keys, since, at) in list(self.waits.items())
        ]
        state = {"actor": self.actor, "ended_ns": self.ended, "running": running, "waits": waits}
        if any(task["async"] for task in running):
            return dict(state, coroutines=self.coroutines.look()), True
        return state, False


def actor_of(task: bytes) -> str:
    return "" if task[ACTOR].startswith(NO_ACTOR) else task[ACTOR].hex()


def watch(notes: Notebook, module: dict[str, Any]) -> None:
    ray, worker = Ray(notes), module["Worker"]

    def checking(worker: object) -> None:
        caller = _getframe(3)
        if caller.f_globals is module and caller.f_code.co_name in WAITS:
            refs = caller.f_locals[WAITS[caller.f_code.co_name]]
            ray.waiting(refs if isinstance(refs, list) else [refs])

    precede(worker, "check_connected", checking)
    precede(worker, "record_task_log_start", ray.began)
    precede(worker, "record_task_log_end", ray.finished)
    precede(worker, "set_is_connected", ray.connected)
