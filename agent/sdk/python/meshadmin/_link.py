"""Makes the shared memory, and hands it to an agent over a Unix socket.

There is no thread: one would make fork unsafe, and could not run while the GIL is held. The
link is tended from within a publish, and an agent that comes while the process publishes
nothing finds the memory by its name among the process's descriptors.
"""

from __future__ import annotations

import _socket  # Not socket, which gevent and its kin patch to wait.
import mmap
import os
import struct
from time import monotonic

_PROTOCOL = "meshadmin-board-1"

# Seconds between looks at the agent. The pause doubles for as long as there is none.
_SHORTEST_PAUSE = 0.5
_LONGEST_PAUSE = 8.0

# Linux's numbers, for interpreters that were built against a libc too old to name them.
_MFD_CLOEXEC_AND_SEALING = 3
_F_ADD_SEALS = 1033
_SEAL_SIZE = 7
_SYS_MEMFD_CREATE = {"x86_64": 319, "aarch64": 279, "ppc64le": 360}

# Mappings that cannot be closed, since their descriptor's number may now be the workload's.
_abandoned: list[mmap.mmap] = []


class _Descriptor:
    """A descriptor that the workload may close behind our back, and whose number it may reuse."""

    def __init__(self, number: int) -> None:
        self.number = number
        self._stat = os.fstat(number)

    def is_ours(self) -> bool:
        try:
            return os.path.samestat(self._stat, os.fstat(self.number))
        except OSError:
            return False

    def close(self) -> None:
        if self.is_ours():
            os.close(self.number)


def _memfd_create(name: str) -> int:
    if hasattr(os, "memfd_create"):
        return os.memfd_create(name, _MFD_CLOEXEC_AND_SEALING)
    import ctypes

    call = ctypes.c_long(_SYS_MEMFD_CREATE[os.uname().machine])
    return int(ctypes.CDLL(None).syscall(call, name.encode(), ctypes.c_long(_MFD_CLOEXEC_AND_SEALING)))


def _above_stdio(number: int) -> int:
    """Move a descriptor off 0 to 2, where the output of a workload that closed them would land."""
    if number > 2:
        return number
    try:
        return _above_stdio(os.dup(number))
    finally:
        os.close(number)


class Link:
    def __init__(self) -> None:
        self.due = 0.0
        self._pause = _SHORTEST_PAUSE
        self._idle = [True]  # Popped by the one thread that tends.
        self._file: _Descriptor | None = None
        self._connection: _Descriptor | None = None

    def share(self, size: int) -> mmap.mmap:
        import fcntl

        file = _Descriptor(_above_stdio(_memfd_create(f"{_PROTOCOL}-{os.getpid()}")))
        # mmap keeps a duplicate of the descriptor, which must stay off 0 to 2 as well.
        fillers = [os.dup(file.number) for _ in range(3)]
        try:
            os.ftruncate(file.number, size)
            # If anybody could shrink the file, a publish could die of SIGBUS.
            fcntl.fcntl(file.number, _F_ADD_SEALS, _SEAL_SIZE)
            memory = mmap.mmap(file.number, size)
        except Exception:
            file.close()
            raise
        finally:
            for filler in fillers:
                os.close(filler)
        self._file = file
        return memory

    def tend(self) -> None:
        """Notice that the agent has gone, and offer the board to the next."""
        try:
            self._idle.pop()
        except IndexError:
            return
        try:
            self.due = monotonic() + self._pause
            if self._is_connected():
                self._pause = _SHORTEST_PAUSE
                return
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
            for address in (os.environ.get("MESH_ADMIN_SOCKET"), f"@meshadmin/proc/{os.getpid()}"):
                if address and self._offer(address):
                    return
        finally:
            self._idle.append(True)

    def _is_connected(self) -> bool:
        connection = self._connection
        if connection is None:
            return False
        try:
            if connection.is_ours() and os.read(connection.number, 64):
                return True
        except BlockingIOError:
            return True
        except OSError:
            pass
        self._connection = None
        connection.close()
        return False

    def _offer(self, address: str) -> bool:
        if self._file is None:
            return False
        if address.startswith("@"):
            address = "\0" + address[1:]
        try:
            sock = _socket.socket(_socket.AF_UNIX, _socket.SOCK_STREAM | _socket.SOCK_NONBLOCK)
        except OSError:
            return False
        try:
            sock.connect(address)
            # Anybody can listen on an abstract name.
            _, uid, _ = struct.unpack("iII", sock.getsockopt(_socket.SOL_SOCKET, _socket.SO_PEERCRED, 12))
            if uid not in (0, os.geteuid()) or not self._file.is_ours():
                return False
            rights = (_socket.SOL_SOCKET, _socket.SCM_RIGHTS, struct.pack("i", self._file.number))
            sock.sendmsg([f"{_PROTOCOL}\n".encode()], [rights], _socket.MSG_NOSIGNAL)
            self._connection = _Descriptor(_above_stdio(sock.detach()))
            return True
        except (OSError, ValueError):
            return False
        finally:
            sock.close()

    def close(self, memory: mmap.mmap | None) -> None:
        file, self._file = self._file, None
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()
        if file is not None and memory is not None:
            if file.is_ours():
                file.close()
                memory.close()
            else:
                _abandoned.append(memory)
