"""A process to dump. It says its pid, then obeys one command a line."""

import ctypes
import os
import sys
import threading
import time

PR_SET_DUMPABLE = 4
PR_SET_PTRACER = 0x59616D61
TESTS = os.getppid()
libc = ctypes.CDLL(None)


def nap():
    time.sleep(3600)


def spin():
    while True:
        sum(range(100))


def descend(depth):
    return descend(depth - 1) if depth else nap()


def vfork(fifo):
    # The child blocks before exec, which keeps this thread in uninterruptible sleep.
    opening = (os.POSIX_SPAWN_OPEN, 9, fifo, os.O_RDONLY, 0)
    os.posix_spawn("/bin/true", ["true"], {}, file_actions=[opening])


def claim_minor(minor):
    version = ctypes.c_ulong.in_dll(ctypes.pythonapi, "Py_Version")
    # The constant is read-only, but not to a write through /proc.
    with open("/proc/self/mem", "r+b", buffering=0) as memory:
        memory.seek(ctypes.addressof(version) + 2)
        memory.write(bytes([minor]))


def fork_in_thread():
    def forked():
        if os.fork() == 0:
            serve("child")

    threading.Thread(target=forked, name="forker").start()
    nap()


def serve(step):
    libc.prctl(PR_SET_PTRACER, TESTS, 0, 0, 0)
    threading.Thread(target=nap, name="napper", daemon=True).start()
    print(os.getpid(), flush=True)
    for line in sys.stdin:
        command, _, argument = line.strip().partition(" ")
        if command == "minor":
            step = sys.version_info.minor
        elif command == "step":
            step = argument
        elif command == "spin":
            threading.Thread(target=spin, name="spinner", daemon=True).start()
        elif command == "descend":
            sys.setrecursionlimit(10_000)
            threading.Thread(target=descend, args=(int(argument),), daemon=True).start()
        elif command == "setuid":
            os.setgid(int(argument))
            os.setuid(int(argument))
        elif command == "undumpable":
            libc.prctl(PR_SET_DUMPABLE, 0, 0, 0, 0)
        elif command == "claim-minor":
            claim_minor(int(argument))
        elif command == "vfork":
            vfork(argument)
        elif command == "fork":
            fork_in_thread()
        print(step, flush=True)


serve("start")
