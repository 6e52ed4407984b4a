"""Ray's actors and tasks. With HEAD it joins that cluster, whose host with "far" gets the fault."""

import asyncio
import ctypes
import multiprocessing
import os
import signal
import socket
import threading
import time

import ray
from common import FAULT, compute, first_try, strikes, tell


def consume(queue):
    while True:
        print(queue.get())


@ray.remote(num_cpus=0)
class Simulator:
    def __init__(self, index):
        self.index, self.lock = index, threading.Lock()
        if index == 1 and strikes("init"):
            threading.Event().wait()  # init

    def step(self, step):
        time.sleep(0.05)
        if step != 5 or self.index != 1:
            return step
        if strikes("lock") or strikes("background") or strikes("wait") or strikes("timeout"):
            with self.lock:
                self.lock.acquire()  # lock
        if strikes("poll"):
            while not os.path.exists("/no/such/flag"):
                time.sleep(0.2)  # poll
        if strikes("raise"):
            raise ValueError("the state diverged")  # raise
        if strikes("kill"):
            os.kill(os.getpid(), signal.SIGKILL)
        if strikes("segv"):
            ctypes.string_at(0)  # segv
        if strikes("frozen"):
            os.kill(os.getpid(), signal.SIGSTOP)  # frozen
        if strikes("long"):
            compute()
        if strikes("forks"):
            multiprocessing.Process(target=consume, args=(multiprocessing.Queue(),)).start()
        return step

    def churn(self):
        compute()

    def ask(self, other, me):
        if self.index == 0:
            tell()
        return ray.get(other.ask.remote(me, other))  # circle


@ray.remote(num_cpus=0)
class Signal:
    def __init__(self):
        self.event = asyncio.Event()

    async def wait(self):
        if strikes("async_callback"):
            threading.Event().wait()  # async_callback
        if strikes("async_steps"):
            for _ in range(10_000):
                await asyncio.sleep(0.3)
        tell()
        await self.event.wait()  # async


@ray.remote(retry_exceptions=FAULT == "retried", max_retries=2 if FAULT == "retried" else 0)
def score(step):
    if step != 5:
        return step
    if strikes("socket") or strikes("nested") or strikes("downstream"):
        ours, _theirs = socket.socketpair()
        ours.recv(1)  # socket
    if strikes("spin"):
        while step == len("again"):  # spin
            pass
    if strikes("nested_raise"):
        raise KeyError("reward")  # nested_raise
    if strikes("task_kill"):
        os.kill(os.getpid(), signal.SIGKILL)
    if FAULT == "retried" and first_try():
        tell()
        os.kill(os.getpid(), signal.SIGKILL)
    if FAULT == "caught":
        tell()
        raise ValueError("one bad sample")
    return step


@ray.remote(num_cpus=0)
def report(step):
    return ray.get(score.remote(step)) if FAULT.startswith("nested") else step


def rounds(actors):
    for step in range(100_000):
        refs = [actor.step.remote(step) for actor in actors]
        while FAULT == "wait" and refs:
            _, refs = ray.wait(refs, timeout=0.5)
        ray.get(refs, timeout=6 if FAULT == "timeout" and step else None)
        try:
            ray.get(report.remote(step if FAULT.startswith("nested") else score.remote(step)))
        except ValueError:
            pass
        if step == 5 and strikes("unschedulable"):
            ray.get(score.options(num_gpus=1).remote(0))  # unschedulable
        if step == 5 and (strikes("idle") or FAULT == "forks"):
            while True:
                time.sleep(1)
        if step == 5 and strikes("ended"):
            return
        if step == 5:
            strikes("steady")


def main():
    if "HEAD" in os.environ:
        ray.init(address=os.environ["HEAD"])
    else:
        ray.init(num_cpus=1, include_dashboard=False, _node_ip_address="127.0.0.1", object_store_memory=10**8)
    far = {"resources": {"far": 0.1}} if "HEAD" in os.environ else {}
    actors = [Simulator.remote(0), Simulator.options(**far).remote(1)]
    if FAULT == "background":
        helper = Simulator.options(name="Replay Buffer").remote(2)
        helper.churn.remote()
    if FAULT == "circle":
        ray.get([actor.step.remote(0) for actor in actors])
        ray.get(actors[0].ask.remote(actors[1], actors[0]))
    if FAULT.startswith("async"):
        gate = Signal.remote()
        ray.get(gate.wait.remote())
    rounds(actors)


if __name__ == "__main__":
    main()
