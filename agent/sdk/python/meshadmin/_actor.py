"""Actors and attrs. Every public function swallows its errors: the job matters more than its report."""

from __future__ import annotations

from contextlib import nullcontext
from time import time_ns
from types import TracebackType
from typing import Any, ContextManager, TypeVar

from ._board import (
    LIMIT_ATTRS,
    LIMIT_HANDLERS,
    LIMIT_KEY,
    LIMIT_VALUE,
    MAX_ATTRS_EACH,
    Attrs,
    Board,
    Seat,
    current,
    pack1,
    pack2,
    pack3,
)
from ._values import (
    MAX_HANDLER,
    MAX_KEY,
    MAX_NAME,
    MAX_REASON,
    MAX_STATUS,
    MAX_TYPE,
    describe,
    encode,
    field,
    text,
)

# Small enough that the depths of all actors add up within 63 bits.
_MAX_QUEUE_DEPTH = 1 << 48
# An exception that has failed an actor carries the root cause under this key. Keeping the
# exception instead would keep its frames alive, and their tensors.
_ROOT_CAUSE = "_meshadmin_root_cause"

_AnyActor = TypeVar("_AnyActor", bound="Actor")


def publish(key: str, value: object) -> None:
    """Set an attr of this process. None removes it.

    Booleans, numbers, strings, and lists, tuples and dicts of them keep their type. Any other
    value shows as the name of its type.
    """
    try:
        board = current()
        _set_attr(board, 0, board.attrs, board.free_proc_attrs, key, value)
    except Exception:
        pass


def _set_attr(board: Board, owner: int, attrs: Attrs, free: list[int], key: object, value: object) -> None:
    entry = attrs.get(key) if type(key) is str else None
    if entry is None or value is None:
        # With this much room, a key that had to be cut is still too long.
        data = text(key, 2 * MAX_KEY)
        name = data.decode()
        entry = attrs.get(name)
        if value is None:
            if entry is not None:
                board.release(attrs.pop(name)[0], free)
            return
        if entry is None:
            if not 0 < len(data) <= MAX_KEY:
                return board.meet(LIMIT_KEY)
            if len(attrs) >= MAX_ATTRS_EACH or not free:
                return board.meet(LIMIT_ATTRS)
            made = (free.pop(), pack1(owner) + data + b"\0")
            entry = attrs.setdefault(name, made)
            if entry is not made:
                free.append(made[0])
    data, whole = encode(value)
    board.put(entry[0], entry[1] + data)
    if not whole:
        board.meet(LIMIT_VALUE)


class Actor:
    """A part of the workload that handles messages. It is listed from now until it stops or fails.

    In a with statement it stops at the end, or fails with the exception that escapes. It may be
    used from any thread. In a forked child, or once unpickled, it becomes a new actor of that
    process when first used there.
    """

    # Mangled, so that a subclass cannot overwrite them by chance.
    __names = b"\0\0"
    __seat: Seat | None = None

    def __init__(self, name: str, actor_type: str | None = None, *, parent: Actor | None = None) -> None:
        """parent is the actor that supervises this one. actor_type defaults to the class's name."""
        try:
            kind = type(self).__name__ if actor_type is None else actor_type
            names = self.__names = b"%b\0%b\0" % (text(name, MAX_NAME), text(kind, MAX_TYPE))
            board = current()
            supervisor = None if parent is None else Actor.__seat_of(parent, board)
            self.__seat = Seat(board, names, supervisor.id if supervisor else 0)
        except Exception:
            pass

    @staticmethod
    def __seat_of(actor: Any, board: Board) -> Seat | None:
        seat = actor.__seat if issubclass(type(actor), Actor) else None
        return seat if seat is not None and seat.board is board else None

    def __here(self) -> Seat:
        board = current()
        seat = self.__seat
        if seat is None or seat.board is not board:
            seat = self.__seat = Seat(board, self.__names, 0)
        return seat

    def handle(self, name: str) -> ContextManager[None]:
        """Show a handler as in progress for the length of a with statement, then count it.

        An exception passes through, and does not by itself fail the actor.
        """
        try:
            return _Handler(self.__here(), text(name, MAX_HANDLER))
        except Exception:
            return nullcontext()

    def publish(self, key: str, value: object) -> None:
        """Set an attr of this actor, as meshadmin.publish does for the process."""
        try:
            seat = self.__here()
            if seat.listed:
                _set_attr(seat.board, seat.id, seat.attrs, seat.board.free_actor_attrs, key, value)
        except Exception:
            pass

    def set_queue_depth(self, depth: int) -> None:
        """Say how many messages wait for this actor."""
        try:
            seat = self.__here()
            if type(depth) is not int:
                depth = int(float(text(depth, 32)))
            if not 0 <= depth <= _MAX_QUEUE_DEPTH:
                depth = 0 if depth < 0 else _MAX_QUEUE_DEPTH
            if seat.listed:
                before, seat.depth = seat.depth, depth
                seat.board.queue_changed(before, depth)
                seat.put_activity()
        except Exception:
            pass

    def set_status(self, status: str | None, reason: str = "") -> None:
        """Show a word such as "saving" in place of "idle" and "processing". None goes back to those.

        "stopped" and "failed" end the actor, as stop and fail do.
        """
        try:
            word = b"" if status is None else text(status, MAX_STATUS)
            if word == b"stopped":
                return Actor.stop(self, reason)
            if word == b"failed":
                return Actor.fail(self, reason)
            seat = self.__here()
            if seat.listed:
                seat.put_status(word, text(reason, MAX_REASON), 0)
        except Exception:
            pass

    def stop(self, reason: str = "") -> None:
        """End the actor. Later calls on it do nothing."""
        try:
            board, seat = current(), self.__seat
            if seat is None or seat.board is not board:
                return
            seat.ended = True
            if seat.listed:
                board.live.remove(seat)  # Raises for all but one of the threads that end it.
                seat.listed = False
                seat.put_status(b"stopped", text(reason, MAX_REASON), time_ns())
                board.retire(seat)
        except Exception:
            pass

    def fail(self, error: BaseException | str, *, cause: Actor | None = None) -> None:
        """End the actor with a failure. Later calls on it do nothing.

        The failure counts as propagated if cause is an actor that has failed, or if error, or an
        exception that it was raised from, has already failed another actor.
        """
        try:
            seat = self.__here()
            board = seat.board
            reason, message = describe(error)
            source = None if cause is None else Actor.__seat_of(cause, board)
            root = source.root_cause if source else None
            root = root or (seat.id, seat.names.partition(b"\0")[0])
            if seat.ended:
                return
            seat.ended = True
            if issubclass(type(error), BaseException):
                root = _trace_root_cause(error, board, root)
            if seat.listed:
                board.live.remove(seat)
            else:
                seat.record = board.free_seats.pop()  # A failure shows even beyond the limit.
            seat.listed, seat.root_cause = False, root
            if board.free_failures:
                seat.failure = board.free_failures.pop()
                board.put(seat.failure, b"".join((pack2(seat.id, root[0]), root[1], b"\0", message)))
            seat.put_status(b"failed", reason, time_ns())
            board.retire(seat)
        except Exception:
            pass

    def __enter__(self: _AnyActor) -> _AnyActor:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if error is None:
            Actor.stop(self)
        elif _is_fault(error):
            Actor.fail(self, error)
        else:
            Actor.stop(self, type(error).__name__)

    def __getstate__(self) -> dict[str, Any]:
        # An object that holds an actor must stay picklable, and a board is not.
        return {**vars(self), "_Actor__seat": None}


def _is_fault(error: BaseException) -> bool:
    """Being cancelled or interrupted is not, nor is exit(0)."""
    if issubclass(type(error), SystemExit):
        code = field(error, "code")
        return code is not None and not (type(code) is int and code == 0)
    return issubclass(type(error), Exception)


def _trace_root_cause(error: Any, board: Board, otherwise: tuple[int, bytes]) -> tuple[int, bytes]:
    """Return the actor that an exception first failed, and mark it for the next that it fails."""
    link = error
    for _ in range(16):  # A chain of causes can be a ring.
        mark = (field(link, "__dict__") or {}).get(_ROOT_CAUSE)
        if mark and mark[0] == board.token:
            return mark[1], mark[2]
        link = field(link, "__cause__")
        if link is None:
            break
    attributes = field(error, "__dict__")
    if attributes is not None:
        attributes[_ROOT_CAUSE] = (board.token, *otherwise)
    return otherwise


class _Handler:
    __slots__ = ("_seat", "_name", "_slot", "_since")

    def __init__(self, seat: Seat, name: bytes) -> None:
        self._seat = seat
        self._name = name
        self._since = self._slot = 0

    def __enter__(self) -> None:
        try:
            seat = self._seat
            board = seat.board
            if not seat.listed or self._since or board is not current():
                return
            since = self._since = time_ns()
            if not board.free_handlers:
                return board.meet(LIMIT_HANDLERS)
            slot = self._slot = board.free_handlers.pop()
            board.put(slot, pack3(seat.id, since, board.thread.id) + self._name)
        except Exception:
            pass

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        try:
            seat, since, slot = self._seat, self._since, self._slot
            self._since = self._slot = 0
            if not since or seat.board is not current():
                return
            try:
                elapsed = time_ns() - since
                if elapsed > 0:
                    seat.busy += elapsed
                seat.processed += 1
                seat.last_handler = self._name
                seat.put_activity()
            finally:
                if slot:
                    seat.board.release(slot, seat.board.free_handlers)
        except Exception:
            pass
