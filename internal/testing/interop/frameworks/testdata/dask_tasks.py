"""Dask's futures and graphs. With SCHEDULER it uses that cluster, whose worker "far" gets the fault."""

import os
import signal
import threading
import time

import dask
from common import FAULT, compute, first_try, strikes, tell
from dask.distributed import Client, Event, LocalCluster, as_completed


def clean(step, part):
    time.sleep(0.05)
    if step != 5 or part != 1:
        return step
    if strikes("lock") or strikes("graph") or strikes("threads") or strikes("as_completed"):
        lock = threading.Lock()
        with lock:
            lock.acquire()  # lock
    if strikes("event"):
        Event("never").wait()  # event
    if strikes("spin"):
        while step == len("again"):  # spin
            pass
    if strikes("raise"):
        raise ValueError("bad partition")  # raise
    if strikes("kill"):
        os.kill(os.getpid(), signal.SIGKILL)
    if FAULT == "retried" and first_try():
        tell()
        os.kill(os.getpid(), signal.SIGKILL)
    if strikes("long"):
        compute()
    strikes("steady")
    return step


def connect():
    if "SCHEDULER" in os.environ:
        return Client(os.environ["SCHEDULER"])
    dask.config.set({"distributed.scheduler.allowed-failures": 0 if FAULT == "kill" else 3})
    layout = (
        {"processes": False, "n_workers": 1} if FAULT == "threads" else {"n_workers": 2, "host": "127.0.0.1"}
    )
    return Client(LocalCluster(threads_per_worker=2, dashboard_address=None, **layout))


def main():
    client = connect()
    places = [{}, {"workers": ["far"]} if "SCHEDULER" in os.environ else {}]
    for step in range(100_000):
        if FAULT == "graph":
            dask.delayed(sum)([dask.delayed(clean)(step, part) for part in range(4)]).compute()
            continue
        futures = [client.submit(clean, step, part, **places[part]) for part in range(2)]
        if FAULT == "as_completed":
            futures = list(as_completed(futures))
        client.gather(futures)
        if step == 5 and strikes("unschedulable"):
            client.submit(clean, 0, 9, resources={"GPU": 1}).result()  # unschedulable
        if step == 5 and strikes("idle"):
            time.sleep(200)


if __name__ == "__main__":
    main()
