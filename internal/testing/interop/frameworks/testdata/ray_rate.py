"""Prints how many empty calls of an actor a driver makes in a second, one after another."""

import time

import ray


@ray.remote
class Echo:
    def echo(self):
        pass


def rate(actor, seconds):
    calls, until = 0, time.monotonic() + seconds
    while time.monotonic() < until:
        ray.get(actor.echo.remote())
        calls += 1
    return calls / seconds


if __name__ == "__main__":
    ray.init(num_cpus=1, include_dashboard=False, _node_ip_address="127.0.0.1", object_store_memory=10**8)
    actor = Echo.remote()
    ray.get(actor.echo.remote())
    rate(actor, 3)
    print(rate(actor, 6))
