"""joblib.Parallel, on the backend that BACKEND names."""

import ctypes
import os
import threading
import time

from common import compute, strikes
from joblib import Parallel, delayed


def fit(step, fold):
    time.sleep(0.1)
    if step != 3 or fold != 1:
        return fold
    if strikes("lock"):
        lock = threading.Lock()
        with lock:
            lock.acquire()  # lock
    if strikes("poll"):
        while not os.path.exists("/no/such/flag"):
            time.sleep(0.2)  # poll
    if strikes("raise"):
        raise ValueError("singular matrix")  # raise
    if strikes("segv"):
        ctypes.string_at(0)  # segv
    if strikes("long"):
        compute()
    strikes("steady")
    return fold


if __name__ == "__main__":
    parallel = Parallel(n_jobs=2, backend=os.environ.get("BACKEND", "loky"))
    for step in range(100_000):
        parallel(delayed(fit)(step, fold) for fold in range(2 if step < 4 else 500))
        if step == 3 and strikes("idle"):
            time.sleep(200)
