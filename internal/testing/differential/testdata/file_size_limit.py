"""A program that may write no file is not ended for a write of ours."""

import os
import resource
import signal
import sys

signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
for limit in 1000, 0:
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    for rank in range(50):
        os.environ["RANK"] = str(rank)
    if os.fork() == 0:
        sys.exit(3)
    print(os.wait()[1], flush=True)
print("done", flush=True)
raise KeyError("shard")
