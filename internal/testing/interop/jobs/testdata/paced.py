"""A DDP job that slows down as the file PLAN in its folder of events says: KIND SHARE RANK...

A step takes STEP seconds. With WORK=compute that is all on the CPU, and else a sleep, as while a GPU works.
Each line that pace should name ends in a comment with its kind. With mpirun, the job uses MPI and no PyTorch.
"""

import os
import random
import time

import faults

STEP = float(os.environ.get("STEP", "0.05"))
COMPUTES = os.environ.get("WORK") == "compute"


def read_plan():
    try:
        with open(os.path.join(os.environ["EVENTS"], "PLAN")) as file:
            kind, share, *ranks = file.read().split()
        return kind, float(share), [int(rank) for rank in ranks]
    except (OSError, ValueError):
        return "", 0.0, []


def load(seconds):
    time.sleep(seconds)  # sleep


def augment(seconds):
    until = time.thread_time() + seconds
    while time.thread_time() < until: pass  # noqa: E701 # fmt: skip # compute


def collect_garbage(seconds):
    time.sleep(seconds)  # moving


def work(seconds):
    if COMPUTES:
        until = time.thread_time() + seconds
        while time.thread_time() < until:
            pass
    else:
        time.sleep(seconds)


def run(rank, world, exchange):
    usual = STEP
    for step in range(10**9):
        began = time.monotonic()
        kind, share, ranks = read_plan()
        if kind == "sleep" and rank in ranks:
            load(share * usual)
        elif kind == "compute" and rank in ranks:
            augment(share * usual)
        elif kind == "moving" and step % 10 == 0 and rank == random.Random(step).randrange(world):
            collect_garbage(10 * share * usual)
        work(STEP)
        exchange()
        if not kind and step > 2:
            usual += (time.monotonic() - began - usual) / 20
        if step == 3 and rank == 0:
            faults.tell("training")


def with_mpi():
    from mpi4py import MPI

    def exchange():
        MPI.COMM_WORLD.allreduce(1)

    run(MPI.COMM_WORLD.rank, MPI.COMM_WORLD.size, exchange)


def with_ddp():
    import torch
    import torch.distributed as dist

    dist.init_process_group("gloo")
    layers = [torch.nn.Linear(128, 128) for _ in range(4)]
    model = torch.nn.parallel.DistributedDataParallel(torch.nn.Sequential(*layers), bucket_cap_mb=0.1)
    optimizer = torch.optim.SGD(model.parameters(), lr=1e-4)

    def exchange():
        optimizer.zero_grad()
        model(torch.randn(16, 128)).square().mean().backward()
        optimizer.step()

    run(dist.get_rank(), dist.get_world_size(), exchange)


if "OMPI_COMM_WORLD_RANK" in os.environ:
    with_mpi()
else:
    with_ddp()
