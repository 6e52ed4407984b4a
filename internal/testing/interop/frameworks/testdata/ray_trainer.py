"""Ray Train, whose ranks train on a side thread."""

import os
import signal
import threading
import time

import ray
import ray.train.torch
import torch
from common import FAULT, compute, first_try, strikes, tell


def train():
    rank = ray.train.get_context().get_world_rank()
    model = ray.train.torch.prepare_model(torch.nn.Linear(8, 1))
    optimizer = torch.optim.SGD(model.parameters(), lr=0.01)
    for step in range(100_000):
        time.sleep(0.05)
        if step == 10 and rank == 1:
            if strikes("event") or strikes("timeout"):
                threading.Event().wait()  # event
            if strikes("raise"):
                raise ValueError("bad batch")  # raise
            if strikes("kill"):
                os.kill(os.getpid(), signal.SIGKILL)
            if FAULT == "retried" and first_try():
                tell()
                raise ValueError("bad luck")
            if strikes("return"):
                return
            if strikes("report"):
                ray.train.report({"step": step})
            if strikes("long"):
                compute()
            strikes("steady")
        if step == 10 and strikes("ended") or step == 12 and FAULT == "retried":
            return
        model(torch.randn(4, 8)).square().mean().backward()
        optimizer.step()
        if step % 4 == 0:
            ray.train.report({"step": step})


if __name__ == "__main__":
    ray.init(num_cpus=2, include_dashboard=False, _node_ip_address="127.0.0.1", object_store_memory=10**8)
    ray.train.torch.TorchTrainer(
        train,
        scaling_config=ray.train.ScalingConfig(num_workers=2),
        torch_config=ray.train.torch.TorchConfig(timeout_s=8 if FAULT == "timeout" else 1800),
        run_config=ray.train.RunConfig(
            storage_path=os.getcwd(), failure_config=ray.train.FailureConfig(int(FAULT == "retried"))
        ),
    ).fit()
