"""A model server: an asyncio front end, an engine and two workers, which LINK joins.

With "ranks" they are ranks, of which the first takes each request and broadcasts it, on gloo.
"""

import asyncio
import multiprocessing
import os
import signal
import threading
import time

from common import compute, strikes

LINK = os.environ["LINK"]
spawn = multiprocessing.get_context("spawn")


class Pipe:
    def __init__(self, name):
        self.reader, self.writer = spawn.Pipe(duplex=False)

    def put(self, number):
        self.writer.send(number)

    def get(self):
        return self.reader.recv()


class Socket:
    def __init__(self, name):
        self.address, self.socket = f"ipc://@{os.getpid()}-{name}", None

    def put(self, number):
        import zmq

        if self.socket is None:
            self.socket = zmq.Context.instance().socket(zmq.PUSH)
            self.socket.connect(self.address)
        self.socket.send_pyobj(number)

    def get(self):
        import zmq

        if self.socket is None:
            self.socket = zmq.Context.instance().socket(zmq.PULL)
            self.socket.bind(self.address)
        return self.socket.recv_pyobj()


class Ring:
    def __init__(self, name):
        self.slots, self.taken = spawn.RawArray("q", 2), 0

    def put(self, number):
        self.slots[1] = number
        self.slots[0] += 1

    def get(self):
        while self.slots[0] == self.taken:
            os.sched_yield()
        self.taken += 1
        return self.slots[1]


def forward(index, request):
    if request != 3 or index != 1:
        return request
    if strikes("idle") or strikes("busy"):
        return request
    if strikes("worker"):
        lock = threading.Lock()
        with lock:
            lock.acquire()  # worker
    if strikes("poll"):
        while not os.path.exists("/no/such/adapter"):
            time.sleep(0.2)  # poll
    if strikes("kill"):
        os.kill(os.getpid(), signal.SIGKILL)
    if strikes("long"):
        compute()
    return request


def work(index, inbox, outbox):
    while True:
        outbox.put(forward(index, inbox.get()))


def work_as_rank(index, inbox, outbox):
    import torch.distributed as dist

    dist.init_process_group("gloo", "tcp://127.0.0.1:4000", rank=index, world_size=2)
    while True:
        requests = [inbox.get() if index == 0 else None]
        dist.broadcast_object_list(requests)
        answer = forward(index, requests[0])
        dist.barrier()
        if index == 0:
            outbox.put(answer)


def schedule(requests, answers):
    kind = {"pipe": Pipe, "shm": Ring}.get(LINK, Socket)
    links = [(kind(f"in{index}"), kind(f"out{index}")) for index in range(2)]
    for index, link in enumerate(links):
        target = work_as_rank if LINK == "ranks" else work
        spawn.Process(target=target, args=(index, *link), name=f"Worker_TP{index}").start()
    links = links[:1] if LINK == "ranks" else links
    while True:
        request = requests.get()
        if request == 3 and strikes("engine"):
            threading.Event().wait()  # engine
        for inbox, _ in links:
            inbox.put(request)
        answers.put(max(outbox.get() for _, outbox in links))


async def serve():
    kind = Pipe if LINK == "pipe" or LINK == "shm" else Socket
    requests, answers, loop = kind("requests"), kind("answers"), asyncio.get_running_loop()
    spawn.Process(target=schedule, args=(requests, answers), name="EngineCore").start()
    results, cache = asyncio.Queue(), asyncio.Lock()

    def collect():
        while True:
            loop.call_soon_threadsafe(results.put_nowait, answers.get())

    async def handle(reader, writer):
        request = int(await reader.readline())
        if request == 3 and strikes("loop"):
            time.sleep(3600)  # loop
        if request == 3 and strikes("coroutine"):
            async with cache:
                await cache.acquire()  # coroutine
        requests.put(request)
        writer.write(b"%d\n" % await results.get())
        writer.close()

    threading.Thread(target=collect, daemon=True).start()
    server = await asyncio.start_server(handle, "127.0.0.1", int(os.environ["PORT"]))
    await server.serve_forever()


if __name__ == "__main__":
    asyncio.run(serve())
