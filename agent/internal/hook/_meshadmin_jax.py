"""Tells what a process passes to jax.distributed.initialize."""

from __future__ import annotations

TYPE_CHECKING = False
if TYPE_CHECKING:
    from sys import _getframe
    from typing import Any

    from _meshadmin_hook import Notebook, precede


def watch(notes: Notebook, module: dict[str, Any]) -> None:
    def joining(address: str, rank: int) -> None:
        world = _getframe(3).f_locals["num_processes"]
        notes.write("joining", {"method": "tcp://" + address, "rank": rank, "world": world, "job": "jax"})

    precede(module.get("_jax") or module["xla_extension"], "get_distributed_runtime_client", joining)
    precede(module["State"], "initialize_preemption_sync_manager", lambda _: notes.write("connected", 1))
