"""Prints the nanoseconds of CPU time that one publish takes: benchmark.py CASE COUNT."""

import json
import socket
import sys
import time

import meshadmin

actor = meshadmin.Actor("bench")


def attr_int(count):
    for step in range(count):
        meshadmin.publish("step", step)


def attr_float(count):
    for step in range(count):
        actor.publish("loss", step / 7)


def attr_text(count):
    for _ in range(count):
        actor.publish("shard", "s3://corpus/train/shard-00042.tar")


def attr_list(count):
    for step in range(count):
        actor.publish("shape", [step, 3, 224])


def queue_depth(count):
    for step in range(count):
        actor.set_queue_depth(step & 7)


def status(count):
    for _ in range(count):
        actor.set_status("saving", "checkpoint")


def handler_start_or_end(count):
    """A with statement publishes twice."""
    for _ in range(count // 2):
        with actor.handle("step"):
            pass


def lifecycle(count, timed, end):
    """Time one half of the lives of actors, in batches that stay within the limit."""
    spent = 0
    for done in range(0, count, 500):
        times = [time.process_time_ns()]
        batch = [meshadmin.Actor("worker") for _ in range(min(500, count - done))]
        times.append(time.process_time_ns())
        for worker in batch:
            end(worker, "the reason")
        times.append(time.process_time_ns())
        spent += times[timed + 1] - times[timed]
    return spent


def actor_start(count):
    return lifecycle(count, 0, meshadmin.Actor.stop)


def actor_stop(count):
    return lifecycle(count, 1, meshadmin.Actor.stop)


def actor_fail(count):
    return lifecycle(count, 1, meshadmin.Actor.fail)


def actor_fail_with_traceback(count):
    def fail(worker, reason):
        try:
            raise ValueError(reason)
        except ValueError as error:
            worker.fail(error)

    return lifecycle(count, 1, fail)


def baseline_json_line_on_a_socket(count):
    """The usual way to publish, at its best: nobody has to be woken, and reading is in bulk."""
    ours, theirs = socket.socketpair()
    for step in range(count):
        ours.send(json.dumps({"key": "step", "value": step}).encode() + b"\n")
        if step & 63 == 63:
            theirs.recv(1 << 16)


case, count = globals()[sys.argv[1]], int(sys.argv[2])
start = time.process_time_ns()
spent = case(count) or time.process_time_ns() - start
print(spent / count)
