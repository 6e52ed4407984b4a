"""What a signal handler raises reaches the program, wherever it lands."""

import functools
import multiprocessing
import os
import signal
import sys
import time


def plain(number, frame):
    del number, frame
    raise TimeoutError


def once(*args):
    signal.signal(signal.SIGALRM, signal.SIG_IGN)
    raise OSError("late")


class Handler:
    def __call__(self, number, frame):
        del frame
        raise ValueError


def set_rank():
    os.environ["RANK"] = "0"
    os.environ["OTHER"] = "0"


def catch_exit():
    try:
        try:
            raise KeyError
        except KeyError:
            sys.exit(1)
    except SystemExit:
        pass


def look_for_a_module():
    for finder in sys.meta_path[:1]:
        finder.find_spec("absent", None)
    return multiprocessing.current_process().name


for work in set_rank, catch_exit, look_for_a_module:
    lost = 0
    for n in range(120):
        signal.signal(signal.SIGALRM, [plain, once, Handler(), functools.partial(plain)][n % 4])
        try:
            signal.setitimer(signal.ITIMER_REAL, 0.0002 + n * 0.00001)
            while signal.getitimer(signal.ITIMER_REAL)[0]:
                work()
            time.sleep(0.2)
            lost += 1
        except (OSError, ValueError):
            pass
    print(work.__name__, "lost", lost)
print("done")
