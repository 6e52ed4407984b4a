"""Walks the tree, dumps a rank and runs a diagnosis, with a client from openapi-python-client."""

from __future__ import annotations

import os
import sys
from typing import TypeVar

from meshadmin_client import AuthenticatedClient
from meshadmin_client.api.default import diagnose, get_pyspy, resolve_reference
from meshadmin_client.models import ApiErrorEnvelope, HostNode, ProcNode, PySpyFailedResult, PySpyOkResult

T = TypeVar("T")


def must(answer: T | ApiErrorEnvelope | None) -> T:
    """End the program unless the call succeeded."""
    if isinstance(answer, ApiErrorEnvelope):
        sys.exit(f"{answer.error.code}: {answer.error.message}")
    if answer is None:
        sys.exit("the answer is not a gateway's")
    return answer


def walk(client: AuthenticatedClient, reference: str) -> list[str]:
    """Print the hosts and procs at and below a node, and return the references of the ranks."""
    node = must(resolve_reference.sync(reference, client=client))
    if isinstance(node.properties, ProcNode):
        proc = node.properties.proc
        print("  proc", proc.proc_name)
        return [node.identity] if isinstance(proc.rank, int) else []
    if isinstance(node.properties, HostNode):
        host = node.properties.host
        print(f"host {host.name} is {host.status}")
    return [rank for child in node.children for rank in walk(client, child)]


def dump(client: AuthenticatedClient, proc: str) -> None:
    result = must(get_pyspy.sync(proc, client=client))
    if isinstance(result, PySpyOkResult):
        for thread in result.ok.stack_traces:
            print("thread", thread.thread_id)
            for frame in thread.frames:
                print(f"  {frame.name} ({frame.filename}:{frame.line})")
    elif isinstance(result, PySpyFailedResult):
        print("no dump:", result.failed.message)
    else:
        print("no dump: the host has no py-spy")


def main() -> None:
    address = os.environ.get("MESH_ADMIN_ADDR") or "http://127.0.0.1:1729"
    # The client insists on a token. A gateway without a secret ignores it.
    token = os.environ.get("MESH_ADMIN_TOKEN") or "none"
    with AuthenticatedClient(address, token) as client:
        if ranks := walk(client, "root"):
            dump(client, ranks[0])
        diagnosis = must(diagnose.sync(client=client))
    print(f"{diagnosis.verdict}: {diagnosis.summary}")
    for cause in diagnosis.root_causes:
        if cause.location:
            print(f"  {cause.component} at {cause.location.file}:{cause.location.line}")


if __name__ == "__main__":
    main()
