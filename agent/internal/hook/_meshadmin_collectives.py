"""Copies PyTorch's Flight Recorder to files, from one thread of each rank.

The hook runs this in a copy of its own names once a process group exists, so no other program pays for it.

PyTorch's own server would answer while the GIL is held, but it starts a thread for each core, gives neither
frames nor finished operations, and can abort the parent of a fork. A rank that holds the GIL just falls
silent, which the agent sees.

The counters are cheap, and are read at each look. Entries cost milliseconds with the GIL held, and under the
older NCCL backend they query the device. So they are read once a group has come to rest and, for the time
that each operation took, now and then while the job runs. A pause of any rank holds up all, so the ranks take
those dumps, and their looks, at the same moments by the wall clock.
"""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    import _signal  # type: ignore[import-not-found]
    import _thread
    import sys
    from _thread import allocate_lock, start_new_thread
    from os import getpid
    from time import monotonic, thread_time, time_ns
    from typing import Any, Callable

    from _meshadmin_hook import encode, read, rewrite

THRIFT = 1000  # a dump is taken at most once in this many times what it costs
ASKED_THRIFT = 200  # the same for one that the agent asks for
MOST_TIMED = 25_000  # entries, which hold the GIL for a third of a second
WHOLE_COSTS = 12  # times a dump of the unfinished entries, as measured with a full buffer
LONGEST_AT_EXIT = 0.25  # seconds
MAX_CREATED = 32


class Source:
    """The recorder of one backend."""

    def __init__(self, dump: Callable[..., bytes], *backend: str, timed: bool) -> None:
        self.dump, self.backend, self.timed = dump, backend, timed
        self.counters: dict[str, list[int]] = {}
        self.changed: dict[str, float] = {}
        self.introduced: set[str] = set()  # the groups that a whole dump has shown

    def read(self, entries: bool, whole: bool = False) -> bytes:
        # To name frames PyTorch would import its compiler: 900 modules, and seconds.
        frames = entries and "_inductor" in vars(sys.modules["torch"])
        return self.dump(entries, frames, not whole, *self.backend)

    def count(self, now: float) -> None:
        for group, status in sys.modules["pickle"].loads(self.read(False)).get("pg_status", {}).items():
            counters = [int(status["last_enqueued_collective"]), int(status["last_completed_collective"])]
            if counters != self.counters.get(group):
                self.counters[group], self.changed[group] = counters, now

    def entered(self) -> int:
        return sum(enqueued for enqueued, _ in self.counters.values())


class Dumps:
    """The last dump of one kind."""

    def __init__(self) -> None:
        self.taken, self.cost, self.count = float("-inf"), 0.0, 0

    def due(self, source: Source, now: float, patience: float) -> bool:
        """Holds once a group has rested since the last one."""
        return now - self.taken >= patience and any(
            self.taken < changed <= now - patience for changed in source.changed.values()
        )


class Recorder:
    """Belongs to one process, from init_process_group to destroy_process_group."""

    def __init__(self, path: str, c10d: dict[str, Any]) -> None:
        self.path, self.c10d, self.pid = path, c10d, getpid()
        self.hang_after = float(read(path.rpartition("/")[0] + "/hang-after"))
        self.tick = min(max(self.hang_after / 10, 0.25), 1)
        self.sources: dict[str, Source] = {}
        self.dumps: dict[tuple[str, bool], Dumps] = {}
        self.configs: set[str] = set()
        self.created: list[dict[str, str]] = []
        self.began, self.thread = monotonic(), 0
        self.times = Dumps()
        self.time_costs: list[float] = []
        self.timed: dict[str, Any] = {"at_ns": 0}
        self.looking, self.stopping = allocate_lock(), allocate_lock()
        self.stopping.acquire()

    def start(self) -> None:
        compiled = sys.modules["torch"]._C._distributed_c10d
        if hasattr(compiled, "_dump_fr_trace") or hasattr(compiled, "_dump_nccl_trace"):
            start_new_thread(self.run, ())
        else:
            self.give_up("it has no Flight Recorder")

    def give_up(self, why: str) -> None:
        rewrite(self.path, encode({"torch": sys.modules["torch"].__version__, "unread": why}).encode())
        self.pid = 0

    def run(self) -> None:
        try:
            _signal.pthread_sigmask(_signal.SIG_BLOCK, _signal.valid_signals())
            self.thread, pause = _thread.get_native_id(), self.tick
            while self.pid and not self.stopping.acquire(timeout=pause):
                with self.looking:
                    pause = self.try_to_look()
        except BaseException:  # which the interpreter would print
            pass

    def try_to_look(self) -> float:
        try:
            return self.look() if self.pid else 0
        except (OSError, MemoryError):  # there may be room again later
            return self.hang_after
        except Exception as error:
            self.give_up(f"its Flight Recorder raised {type(error).__name__}")
            return 0

    def find_sources(self) -> None:
        """Each backend has a recorder of its own in later releases. In earlier ones, only NCCL has."""
        configs = set(list(self.c10d["_world"].pg_backend_config.values())) - self.configs
        compiled = sys.modules["torch"]._C._distributed_c10d
        shared = getattr(compiled, "_dump_fr_trace", None)
        for name in {part.rpartition(":")[2] for config in configs for part in config.split(",")}:
            if shared and "backend" in shared.__doc__:
                for backend in (name, "nccl2") if name == "nccl" else (name,):
                    self.sources.setdefault(backend, Source(shared, backend, timed=True))
            elif shared:
                self.sources.setdefault("gloo", Source(shared, timed=False))
            if name.startswith("nccl") and hasattr(compiled, "_dump_nccl_trace"):
                timed = setting("TORCH_NCCL_ENABLE_TIMING").lower() in ("1", "true", "y", "yes")
                self.sources.setdefault("nccl-legacy", Source(compiled._dump_nccl_trace, timed=timed))
        self.configs |= configs

    def look(self) -> float:
        """Returns the time until the next."""
        now = monotonic()
        self.find_sources()
        for name, source in self.sources.items():
            source.count(now)
            unfinished, whole = self.dumps_of(name, False), self.dumps_of(name, True)
            patience = max(THRIFT * max(whole.cost, WHOLE_COSTS * unfinished.cost), self.tick)
            new = len(source.introduced) < len(source.counters) and now - whole.taken >= patience
            if new or whole.due(source, now, patience):
                self.save(name, True, now)
                unfinished.taken = now
            elif unfinished.due(
                source, now, max(min(THRIFT * unfinished.cost, self.hang_after / 3), self.tick)
            ):
                self.save(name, False, now)
        self.time_operations(now)
        changes = [changed for source in self.sources.values() for changed in source.changed.values()]
        pause = self.pause_after(now - max(changes, default=self.began))
        self.publish(pause)
        return pause if pause > self.tick else self.tick - time_ns() / 1e9 % self.tick

    def time_operations(self, now: float) -> None:
        """Dumps the busiest recorder, if that is due."""
        name = max(self.sources, key=lambda name: self.sources[name].entered(), default="")
        source, dumps, wall, last = self.sources.get(name), self.times, time_ns(), self.timed["at_ns"]
        if not source or not source.timed or not any(at > dumps.taken for at in source.changed.values()):
            return
        period = 10**9 << max(int(THRIFT * dumps.cost).bit_length(), 1)
        asked = last < self.asked_for() <= wall and wall >= self.timed.get("again_ns", 0)
        if (asked or wall // period != last // period) and min(source.entered(), buffer_size()) <= MOST_TIMED:
            began, data = thread_time(), source.dump(True, False, False, *source.backend)
            # One dump in which a page had to be fetched must not put off the next for minutes.
            self.time_costs = [*self.time_costs[-1:], thread_time() - began]
            dumps.taken, dumps.cost = now, min(self.time_costs)
            rewrite(f"{self.path}.{name}.timed", data)
            again = wall + int(ASKED_THRIFT * dumps.cost * 1e9)
            self.timed = {"source": name, "at_ns": wall, "again_ns": again}

    def asked_for(self) -> int:
        try:
            return int(read(self.path + ".due"))
        except (OSError, ValueError):
            return 0

    def pause_after(self, rest: float) -> float:
        """Looks less often at a rank that rests, but not as a verdict falls due.

        While no Python runs here, the agent can tell whether any runs on the main thread.
        """
        pause = min(rest / 2, self.hang_after / 3)
        if rest < 1.2 * self.hang_after:
            pause = min(pause, 0.9 * self.hang_after - rest)
        return max(pause, self.tick)

    def dumps_of(self, name: str, whole: bool) -> Dumps:
        return self.dumps.setdefault((name, whole), Dumps())

    def save(self, name: str, whole: bool, now: float) -> None:
        source, dumps, began = self.sources[name], self.dumps_of(name, whole), thread_time()
        number = 1 + max(each.count for each in self.dumps.values())
        rewrite(f"{self.path}.{name}.{'whole' if whole else 'unfinished'}", source.read(True, whole))
        dumps.taken, dumps.cost, dumps.count = now, thread_time() - began, number
        if whole:
            source.introduced = set(source.counters)

    def publish(self, pause: float) -> None:
        """A pause of 0 says that no look will follow."""
        sources = {
            name: {
                "counters": source.counters,
                "unfinished": self.dumps_of(name, False).count,
                "whole": self.dumps_of(name, True).count,
            }
            for name, source in self.sources.items()
            if source.counters
        }
        state = {
            "torch": sys.modules["torch"].__version__,
            "at_ns": time_ns(),
            "pause_ns": int(pause * 1e9),
            "tick_ns": int(self.tick * 1e9),
            "epoch": int(self.began * 1e6),
            "thread": self.thread,
            "main": sys.modules["threading"].main_thread().ident,
            "sources": sources,
            "created": self.created,
            "timed": self.timed,
        }
        rewrite(self.path, encode(state).encode())

    def note_group(self, name: str, ranks: list[int]) -> None:
        self.created = [*self.created[1 - MAX_CREATED :], {"name": name, "members": fold(tuple(ranks))}]

    def flush(self, stop: bool) -> None:
        """Saves the entries now, since the process may be about to end."""
        if self.pid != getpid() or not self.looking.acquire(timeout=1):
            return
        try:
            self.find_sources()
            for whole in (False, True) if stop else (False,):  # a launcher's signal may come between the two
                for name, source in self.sources.items():
                    source.count(monotonic())
                    if (
                        source.counters
                        and WHOLE_COSTS * self.dumps_of(name, False).cost * whole < LONGEST_AT_EXIT
                    ):
                        self.save(name, whole, monotonic())
                self.publish(0 if stop else self.hang_after / 3 + self.tick)
        finally:
            if stop:
                self.pid = 0
                self.stopping.release()
            self.looking.release()


def setting(name: str) -> str:
    return str(sys.modules["os"].environ.get(name, ""))


def buffer_size() -> int:
    size = setting("TORCH_FR_BUFFER_SIZE") or setting("TORCH_NCCL_TRACE_BUFFER_SIZE")
    return int(size) if size.isdecimal() else 2000


def fold(ranks: tuple[int, ...]) -> str:
    """Writes a run as first-last:step, as the agent does."""
    if len(ranks) > 2 and ranks[1] > ranks[0]:
        step = ranks[1] - ranks[0]
        if ranks == tuple(range(ranks[0], ranks[-1] + 1, step)):
            return f"{ranks[0]}-{ranks[-1]}:{step}"
    return ",".join(map(str, ranks))
