"""What the watchers of frameworks share. The hook runs this and one of those in a copy of its own names.

A framework's calls only change what is in memory here. One thread writes that to a file, a moment later.
"""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    import _signal  # type: ignore[import-not-found]
    import sys
    from _thread import allocate_lock, start_new_thread
    from os import getpid
    from time import time_ns
    from typing import Any, Callable

    from _meshadmin_hook import MAX_FRAMES, Notebook, describe_frame, encode, quietly, rewrite

PAUSE = 0.5  # seconds between two writes
MAX_RUNNING = 64
MAX_AWAITED = 256
MAX_WAITS = 16
MAX_COROUTINES = 64


class Board:
    """The file of one process's tasks. look returns its content, and whether that can change unannounced."""

    def __init__(self, notes: Notebook, look: Callable[[], tuple[dict[str, Any], bool]]) -> None:
        self.notes, self.look, self.pid = notes, look, 0
        self.resting, self.never = allocate_lock(), allocate_lock()
        self.never.acquire()

    def start(self) -> None:
        if self.pid != getpid():
            self.pid = getpid()
            start_new_thread(self.copy_tasks, ())

    def changed(self) -> None:
        try:
            if self.resting.locked():
                self.resting.release()
        except RuntimeError:  # another thread was quicker
            pass

    def copy_tasks(self) -> None:
        path = "/tasks/".join(self.notes.path.rsplit("/notes/", 1))
        try:
            _signal.pthread_sigmask(_signal.SIG_BLOCK, _signal.valid_signals())
            written, restless = None, True
            while self.resting.acquire(not restless) or restless:
                try:
                    state, restless = self.look()
                    if state != written:
                        main = sys.modules["threading"].main_thread().ident
                        rewrite(path, encode(dict(state, main=main)).encode())
                        written = state
                except (OSError, MemoryError, RuntimeError):  # no room, or a collection changed as we read it
                    restless = True
                self.never.acquire(timeout=PAUSE)
        except BaseException:  # which the interpreter would print
            quietly(rewrite, path, b"")


class Coroutines:
    """Follows the tasks of this process's event loops from look to look."""

    def __init__(self) -> None:
        self.seen: dict[int, tuple[Any, Any, dict[str, Any]]] = {}

    def look(self) -> list[dict[str, Any]]:
        tasks = vars(sys.modules["asyncio.tasks"])
        before, self.seen, now = self.seen, {}, time_ns()
        for task in [*tasks.get("_all_tasks", ()), *tasks.get("_scheduled_tasks", ())]:
            future = task._fut_waiter
            if future is None or hasattr(future, "get_coro") or len(self.seen) == MAX_COROUTINES:
                continue
            frames = frames_of(task.get_coro())
            old_task, old_future, old = before.get(id(task), (None, None, {}))
            stayed = bool(old) and old_task() is task and old["stack"] == frames
            found = {
                "name": task.get_name(),
                "stack": frames,
                "since_ns": old["since_ns"] if stayed else now,
                "woke_ns": old["woke_ns"] if stayed and old_future() is future else now,
            }
            ref = sys.modules["weakref"].ref
            self.seen[id(task)] = ref(task), ref(future), found
        return [found for _, _, found in self.seen.values()]


def frames_of(coroutine: Any) -> list[dict[str, object]]:
    frames: list[dict[str, object]] = []
    for _ in range(MAX_FRAMES):
        kind = type(coroutine)
        if kind.__name__ in ("coroutine_wrapper", "async_generator_asend"):  # which hide what they drive
            coroutine = __import__("gc").get_referents(coroutine)[0]
            continue
        prefix = "ag" if kind.__name__ == "async_generator" else "cr"
        frame = getattr(coroutine, prefix + "_frame", None) if kind.__module__ == "builtins" else None
        if frame is not None:
            frames.append(describe_frame(frame, frame.f_lineno))
        coroutine = getattr(coroutine, prefix + "_await", None)
        if coroutine is None:
            break
    return frames[::-1]
