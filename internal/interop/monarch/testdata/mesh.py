"""A Monarch mesh of two hosts with two workers each. It runs until its input closes."""

import sys

from monarch.actor import Actor, endpoint
from monarch.job import ProcessJob


class Greeter(Actor):
    @endpoint
    def greet(self):
        return "hello"


job = ProcessJob({"hosts": 2}).enable_admin()
try:
    state = job.state(cached_path=None)
    procs = state.hosts.spawn_procs(per_host={"replica": 2})
    procs.spawn("greeter", Greeter).greet.call().get()
    print("admin", state.admin_url, flush=True)
    sys.stdin.read()
finally:
    job.kill()
