"""Publish a workload's actors and attrs to its meshadmin agent.

    import meshadmin

    meshadmin.publish("step", 1200)
    with meshadmin.Actor("loader") as loader:
        with loader.handle("load_shard"):
            ...

No call blocks or raises, whatever it is given, and none needs an agent to be there.
"""

from ._actor import Actor, publish

__all__ = ["Actor", "publish"]
