"""Runs a command under a seccomp filter: forbid.py fail|kill NUMBER COMMAND [ARG...]

The system call with that number fails with EPERM, as in a container, or kills, as under systemd.
"""

import ctypes
import errno
import os
import struct
import sys

LOAD_NUMBER, JUMP_IF_EQUAL, RETURN = 0x20, 0x15, 0x06
ACTIONS, ALLOW = {"fail": 0x00050000 | errno.EPERM, "kill": 0x80000000}, 0x7FFF0000
PR_SET_SECCOMP, PR_SET_NO_NEW_PRIVS, FILTER = 22, 38, 2

steps = [
    (LOAD_NUMBER, 0, 0, 0),
    (JUMP_IF_EQUAL, 0, 1, int(sys.argv[2])),
    (RETURN, 0, 0, ACTIONS[sys.argv[1]]),
    (RETURN, 0, 0, ALLOW),
]
code = ctypes.create_string_buffer(b"".join(struct.pack("HBBI", *step) for step in steps))
program = struct.pack("HP", len(steps), ctypes.addressof(code))
prctl, zero = ctypes.CDLL(None).prctl, ctypes.c_ulong(0)
if prctl(PR_SET_NO_NEW_PRIVS, 1, zero, zero, zero) or prctl(PR_SET_SECCOMP, FILTER, program, zero, zero):
    sys.exit("cannot install the filter")
os.execv(sys.argv[3], sys.argv[3:])
