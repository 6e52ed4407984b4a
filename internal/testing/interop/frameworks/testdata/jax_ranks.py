"""One process of a JAX job on gloo. Its arguments are its id and their number, and WAIT says how it waits."""

import os
import queue
import signal
import sys
import time

import jax
import jax.numpy as jnp
import numpy as np
from common import FAULT, compute, strikes
from jax.experimental import multihost_utils
from jax.sharding import Mesh, NamedSharding, PartitionSpec

WAITS = {
    "float": float,
    "block": lambda loss: loss.block_until_ready(),
    "barrier": lambda _: multihost_utils.sync_global_devices("step"),
}


def fault():
    if strikes("queue"):
        queue.Queue().get()  # queue
    if strikes("raise"):
        raise ValueError("bad record")  # raise
    if strikes("kill"):
        os.kill(os.getpid(), signal.SIGKILL)
    if strikes("long"):
        compute()
    if strikes("long_kernel"):
        float(jax.lax.fori_loop(0, 10**7, lambda _, x: jnp.tanh(x @ x), jnp.ones((200, 200))).sum())
    strikes("steady")


def main(me, count):
    jax.config.update("jax_cpu_collectives_implementation", "gloo")
    address = "127.0.0.1:" + ("4001" if me == 1 and strikes("port") else "4000")
    settings = {"cluster_detection_method": "deactivate", "coordinator_bind_address": address}
    jax.distributed.initialize(address, count, me, **settings)  # port
    rows = NamedSharding(Mesh(np.array(jax.devices()), ("data",)), PartitionSpec("data"))
    train_step = jax.jit(lambda x: (x * x).mean())
    for step in range(100_000):
        time.sleep(0.05)
        if step == 10 and me == 1:
            fault()
            if strikes("return"):
                return
        if step == 10 and FAULT == "idle":
            strikes("idle")
            time.sleep(200)
        loss = train_step(jax.make_array_from_process_local_data(rows, np.ones((4, 8), np.float32)))
        WAITS[os.environ.get("WAIT", "float")](loss)


if __name__ == "__main__":
    main(int(sys.argv[1]), int(sys.argv[2]))
