"""Tracebacks of threads, children and the program itself are printed as ever."""

import multiprocessing
import sys
import threading
import traceback


def fail(what):
    print([frame.name for frame in traceback.extract_stack()], flush=True)
    try:
        {}[what]
    except KeyError as error:
        raise ValueError(what) from error


if __name__ == "__main__":
    for method in "fork", "spawn", "forkserver":
        for target in fail, sys.exit:
            child = multiprocessing.get_context(method).Process(target=target, args=[method], name=method)
            child.start()
            child.join()
            print(child.exitcode, flush=True)
    thread = threading.Thread(target=fail, args=["thread"], name="side")
    thread.start()
    thread.join()
    try:
        fail("main")
    finally:
        print("done")
