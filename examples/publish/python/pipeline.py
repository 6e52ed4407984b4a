"""A trainer that is fed by a loader, both published as actors.

pip install ./agent/sdk/python
meshadmin run -- python examples/publish/python/pipeline.py --hang-at 20
meshadmin tree
"""

from __future__ import annotations

import argparse
import itertools
import queue
import threading
import time

import meshadmin


def load(loader: meshadmin.Actor, batches: queue.Queue[int], hang_at: int | None) -> None:
    with loader:
        for shard in itertools.count():
            with loader.handle("load_shard"):
                loader.publish("shard", shard)
                time.sleep(3600 if shard == hang_at else 0.01)
            batches.put(shard)


def main() -> None:
    parser = argparse.ArgumentParser(description="Publishes a trainer and its loader.")
    parser.add_argument("--steps", type=int, default=1000)
    parser.add_argument("--hang-at", type=int, help="the shard at which the loader hangs")
    parser.add_argument("--fail-at", type=int, help="the step at which the trainer raises")
    args = parser.parse_args()

    batches: queue.Queue[int] = queue.Queue(maxsize=8)
    with meshadmin.Actor("trainer", "Trainer") as trainer:
        loader = meshadmin.Actor("loader", "Loader", parent=trainer)
        threading.Thread(target=load, args=(loader, batches, args.hang_at), daemon=True).start()
        for step in range(args.steps):
            batches.get()
            trainer.set_queue_depth(batches.qsize())
            with trainer.handle("train_step"):
                if step == args.fail_at:
                    raise FloatingPointError(f"the loss is NaN at step {step}")
                time.sleep(0.02)
                trainer.publish("loss", 1 / (step + 1))
            meshadmin.publish("step", step)


if __name__ == "__main__":
    main()
