"""Prints the asyncio tasks of another process, which runs this same interpreter, without pausing it."""

import json
import sys
from typing import Any

from _remote_debugging import RemoteUnwinder  # type: ignore[import-not-found]

MOST = 4096


def frames_of(coroutines: list[Any]) -> list[dict[str, object]]:
    return [
        {"file": frame.filename, "line": getattr(frame, "location", frame).lineno, "function": frame.funcname}
        for coroutine in coroutines
        for frame in coroutine.call_stack
    ]


def main(pid: int) -> None:
    tasks = [task for thread in RemoteUnwinder(pid).get_all_awaited_by() for task in thread.awaited_by]
    awaiting = {waiter.task_name for task in tasks for waiter in task.awaited_by}
    found = [
        {"name": task.task_name, "stack": frames_of([*task.coroutine_stack, *task.awaited_by[:1]])}
        for task in tasks[:MOST]
        if task.task_id not in awaiting
    ]
    json.dump(found, sys.stdout)


main(int(sys.argv[1]))
