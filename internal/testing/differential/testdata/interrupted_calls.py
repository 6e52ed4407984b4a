"""A program at work is never paused: no C call is interrupted, and no queued signal is lost."""

import ctypes
import os
import signal
import time

libc = ctypes.CDLL(None, use_errno=True)
epoll, events = libc.epoll_create1(0), ctypes.create_string_buffer(16)
signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGRTMIN])


def wait():
    return libc.epoll_wait(epoll, events, 1, 1) < 0


def trade():
    os.kill(os.getpid(), signal.SIGRTMIN)
    return signal.sigtimedwait([signal.SIGRTMIN], 1) is None


failures, began = 0, time.monotonic()
for _ in range(10**9):
    failures += wait() + trade() + (sum(range(200_000)) < 0)
    if time.monotonic() - began > 5:
        break
print(failures, "done", sep="\n")
