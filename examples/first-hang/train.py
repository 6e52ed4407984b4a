"""A PyTorch job that hangs: at step 20 its last rank waits for a shard that never comes. It needs no GPU."""

from __future__ import annotations

import queue

import torch
import torch.distributed as dist


def load_shard(shards: queue.Queue[torch.Tensor]) -> torch.Tensor:
    return shards.get()


def main() -> None:
    dist.init_process_group("gloo")
    model = torch.nn.parallel.DistributedDataParallel(torch.nn.Linear(8, 1))
    optimizer = torch.optim.SGD(model.parameters(), lr=0.01)

    shards: queue.Queue[torch.Tensor] = queue.Queue()
    is_last = dist.get_rank() == dist.get_world_size() - 1
    for _ in range(20 if is_last else 100):  # the bug: an uneven split of the data
        shards.put(torch.randn(32, 8))

    for _ in range(100):
        loss = model(load_shard(shards)).square().mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()


if __name__ == "__main__":
    main()
