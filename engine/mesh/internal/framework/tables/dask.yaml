places:
  - {file: distributed/utils.py, function: wait, waits_for: workers, of: dask, as: a call of Dask's}
  - {file: distributed/utils.py, function: sync, waits_for: workers, of: dask, as: a call of Dask's}
  - {file: distributed/client.py, function: "__next__", waits_for: workers, of: dask, as: as_completed, any: true}
  - {file: distributed/client.py, function: "*", waits_for: workers, of: dask}
  - {file: distributed/semaphore.py, waits_for: workers, of: dask, as: a lock of Dask's}
  - {file: distributed/lock.py, waits_for: workers, of: dask, as: a lock of Dask's}
  - {file: distributed/event.py, waits_for: workers, of: dask, as: an event of Dask's}
  - {file: distributed/queues.py, waits_for: workers, of: dask, as: a queue of Dask's}
  - {file: distributed/variable.py, waits_for: workers, of: dask, as: a variable of Dask's}
  - {file: distributed/actor.py, waits_for: workers, of: dask, as: an actor of Dask's}
  - {file: distributed/threadpoolexecutor.py, function: _worker, waits_for: work}
  - {file: distributed/worker.py, function: "_run_*", waits_for: task}

  # Without a cluster, it runs on one of the standard library's pools
  - {file: dask/local.py, function: queue_get, waits_for: child, as: compute, through: "*_worker"}

threads:
  - {file: distributed/worker.py, function: "_run_task*", runs: task, of: dask}
  - {file: distributed/worker.py, function: _run_actor, runs: task, of: dask}
  - {file: distributed/nanny.py, function: _run, runs: daemon, of: dask}
  - {file: distributed/utils.py, function: "*run_loop", runs: housekeeping}
  - {file: distributed/process.py, function: "_watch_*", runs: housekeeping}
  - {file: distributed/profile.py, function: _watch, runs: housekeeping}

errors:
  - {kind: child, pattern: '^KilledWorker\b'}
