places:
  # Ray Train's own collectives, which go through an actor
  - {file: ray/train/v2/_internal/execution/context.py, function: "_sync_*_across_ranks", waits_for: peers, as: ray.train.report}
  - {file: ray/train/collective/collectives.py, waits_for: peers}
  - {file: ray/train/v2/_internal/execution/collective_impl.py, waits_for: peers}
  - {file: ray/util/collective/collective.py, function: "init_collective_group", waits_for: rendezvous}

  - {file: ray/_private/worker.py, function: "get_objects", waits_for: workers, of: ray, as: ray.get}
  - {file: ray/_private/worker.py, function: get, waits_for: workers, of: ray, as: ray.get}
  - {file: ray/_private/worker.py, function: wait, waits_for: workers, of: ray, as: ray.wait, any: true}
  - {file: ray/util/queue.py, waits_for: workers, of: ray, as: a queue of Ray's, any: true}
  - {file: ray/util/placement_group.py, function: wait, waits_for: workers, of: ray, as: a placement group}
  - {file: ray/util/multiprocessing/pool.py, waits_for: workers, of: ray, as: Ray's pool}
  - {file: ray/data/_internal/execution/*.py, waits_for: workers, of: ray, as: a Dataset, any: true}
  - {file: ray/data/_internal/block_batching/*.py, waits_for: workers, of: ray, as: a Dataset, any: true}
  - {file: ray/util/client/*.py, waits_for: workers, of: ray, as: Ray Client}
  - {file: ray/_private/worker.py, function: main_loop, waits_for: work}

threads:
  - {file: ray/_private/worker.py, function: main_loop, runs: task, of: ray}
  - {file: ray/_private/function_manager.py, function: actor_method_executor, runs: task, of: ray}
  - {file: ray/train/v2/_internal/execution/worker_group/thread_runner.py, function: _run_target, runs: task, of: ray}
  - {file: ray/air/_internal/util.py, function: run, runs: task, of: ray}
  - {file: ray/_private/worker.py, function: print_logs, runs: housekeeping}
  - {file: ray/_private/worker.py, function: listen_error_messages, runs: housekeeping}

errors:
  - {kind: timeout, pattern: '^GetTimeoutError\b'}
  - {kind: child, pattern: '^(ActorDiedError|RayActorError|ActorUnavailableError|WorkerCrashedError|WorkerGroupError|TrainingFailedError)\b'}
  - {kind: child, pattern: '(?s)^OutOfMemoryError: .*\bRay\b|The actor died unexpectedly|The worker died unexpectedly'}
