places:
  - {file: joblib/parallel.py, function: _retrieve, waits_for: child, as: joblib's Parallel, through: "*worker"}
  - {file: joblib/parallel.py, function: __call__, caller: joblib/_utils.py, waits_for: task}
  - {file: joblib/parallel.py, function: "<listcomp>", waits_for: task}
  - {file: loky/process_executor.py, function: _process_worker, waits_for: work}
  - {file: loky/process_executor.py, function: "wait_result_*", waits_for: work}
  - {file: loky/backend/synchronize.py, caller: multiprocessing/queues.py, waits_for: queue, as: a queue}
  - {file: loky/backend/queues.py, function: _feed, call: futex, waits_for: work}
  - {file: loky/backend/resource_tracker.py, function: main, waits_for: work}
  - {file: joblib/pool.py, function: get, waits_for: work}

threads:
  - {file: loky/backend/queues.py, function: _feed, runs: housekeeping}
  - {file: loky/backend/resource_tracker.py, function: main, runs: housekeeping}

errors:
  - {kind: child, pattern: '^TerminatedWorkerError\b'}
