places:
  # Threads
  - {file: threading.py, function: _shutdown, waits_for: exit}
  - {file: threading.py, function: join, waits_for: thread}
  - {file: threading.py, function: wait, waits_for: event, as: an Event or a Condition}
  - {file: threading.py, function: wait_for, waits_for: queue, as: a Condition}
  - {file: threading.py, function: _wait, waits_for: lock, as: a Barrier}
  - {file: threading.py, function: acquire, waits_for: lock, as: a Semaphore}
  - {file: queue.py, function: get, waits_for: queue, as: a queue}
  - {file: queue.py, function: put, waits_for: room, as: room in a queue}
  - {file: queue.py, function: join, waits_for: room, as: the end of a queue's tasks}
  - {statement: '\.get\((\)|block|timeout|True)', waits_for: queue, as: a queue}
  - {statement: '^with\b|\.acquire(_lock)?\(', waits_for: lock, as: a lock}

  # multiprocessing and subprocess
  - {file: multiprocessing/synchronize.py, function: wait_for, caller: threading.py, waits_for: peers, as: a Barrier}
  - {file: multiprocessing/synchronize.py, function: wait, waits_for: event, as: an Event or a Condition}
  - {file: multiprocessing/pool.py, function: "*mapstar", waits_for: task}
  - {file: multiprocessing/pool.py, function: worker, call: sleep, waits_for: task}
  - {file: multiprocessing/pool.py, function: worker, waits_for: work}
  - {file: multiprocessing/pool.py, function: "_handle_*", waits_for: work}
  - {file: multiprocessing/pool.py, function: get, waits_for: child, as: its pool, through: worker}
  - {file: multiprocessing/pool.py, function: wait, waits_for: child, as: its pool, through: worker}
  - {file: multiprocessing/pool.py, function: next, waits_for: child, as: its pool, through: worker}
  - {file: multiprocessing/pool.py, function: join, waits_for: child, as: its pool, through: worker}
  - {file: multiprocessing/process.py, function: join, waits_for: child}
  - {file: multiprocessing/queues.py, function: get, waits_for: queue, as: a queue}
  - {file: multiprocessing/queues.py, function: put, call: futex, waits_for: room, as: room in a queue}
  - {file: multiprocessing/queues.py, function: join, waits_for: room, as: the end of a queue's tasks}
  - {file: multiprocessing/queues.py, function: _feed, call: futex, waits_for: work}
  - {file: multiprocessing/resource_tracker.py, function: main, waits_for: work}
  - {file: multiprocessing/forkserver.py, function: main, waits_for: work}
  - {file: multiprocessing/managers.py, function: serve_forever, waits_for: work}
  - {file: subprocess.py, waits_for: child}

  # concurrent.futures
  - {file: concurrent/futures/thread.py, function: run, waits_for: task}
  - {file: concurrent/futures/process.py, function: _process_chunk, waits_for: task}
  - {file: concurrent/futures/process.py, function: _process_worker, call: sleep, waits_for: task}
  - {file: concurrent/futures/*.py, function: "*_worker", waits_for: work}
  - {file: concurrent/futures/process.py, function: "wait_result_*", waits_for: work}
  - {file: concurrent/futures/*.py, function: shutdown, waits_for: child, as: its executor, through: "*_worker"}
  - {file: concurrent/futures/*.py, function: _python_exit, waits_for: child, as: its executor, through: "*_worker"}
  - {file: concurrent/futures/_base.py, waits_for: child, as: its executor, through: "*_worker"}

  # asyncio. A loop that runs for ever has nothing to finish.
  - {file: asyncio/events.py, function: _run, waits_for: task}
  - {file: asyncio/base_events.py, function: run_forever, waits_for: work}
  - {file: asyncio/base_events.py, function: run_until_complete, waits_for: loop}
  - {file: asyncio/runners.py, function: run, waits_for: loop}
  - {file: asyncio/locks.py, function: acquire, call: await, waits_for: lock, as: a lock}
  - {file: asyncio/locks.py, function: wait, call: await, waits_for: event, as: an Event or a Condition}
  - {file: asyncio/queues.py, function: get, call: await, waits_for: queue, as: a queue}
  - {file: asyncio/queues.py, call: await, waits_for: room, as: room in a queue}
  - {file: asyncio/tasks.py, function: sleep, call: await, waits_for: timer, as: a sleep}
  - {file: asyncio/streams.py, function: _wait_for_data, call: await, waits_for: reply, as: data on a stream}
  - {file: asyncio/base_events.py, function: serve_forever, call: await, waits_for: work}

  # Requests, schedulers and debuggers
  - {file: http/client.py, function: _read_status, waits_for: reply}
  - {file: http/client.py, function: "read", waits_for: reply}
  - {file: http/client.py, function: "readinto", waits_for: reply}
  - {file: http/client.py, function: "_safe_read*", waits_for: reply}
  - {file: ssl.py, function: do_handshake, waits_for: reply}
  - {file: sched.py, function: run, call: sleep, waits_for: work}
  - {file: bdb.py, waits_for: prompt}
  - {file: pdb.py, waits_for: prompt}

  # Common packages that try again and again
  - {file: filelock/_api.py, function: acquire, waits_for: retry, as: a lock file}
  - {file: filelock/_core/*.py, call: sleep, waits_for: retry, as: a lock file}
  - {file: tenacity/*.py, call: sleep, waits_for: retry}
  - {file: urllib3/util/retry.py, waits_for: retry}
  - {file: backoff/_sync.py, call: sleep, waits_for: retry}

threads:
  - {file: asyncio/*.py, function: "*run*", runs: callback}
  - {file: socketserver.py, function: finish_request, runs: request}
  - {file: multiprocessing/pool.py, function: _handle_workers, runs: housekeeping}
  - {file: multiprocessing/queues.py, function: _feed, runs: housekeeping}
  - {file: multiprocessing/resource_tracker.py, function: main, runs: housekeeping}
  - {file: multiprocessing/resource_sharer.py, function: _serve, runs: housekeeping}
  - {file: multiprocessing/managers.py, function: accepter, runs: housekeeping}

errors:
  - {kind: cancelled, pattern: '^KeyboardInterrupt\b'}
  - {kind: child, pattern: '^(BrokenProcessPool|CalledProcessError)\b'}
  - {kind: no_room, pattern: 'No space left on device'}
  - {kind: lost_peer, pattern: '(?i)(closed|reset) by (remote )?peer|connection (was )?(closed|reset|lost|aborted)|broken pipe|peer.{0,30}(closed|gone|lost|died|hung up)'}
  - {kind: lost_peer, pattern: '^(Connection(Reset|Aborted|Refused)?Error|BrokenPipeError|EOFError|IncompleteReadError)\b'}
  - {kind: timeout, pattern: '(?i)timed? ?out|^DistStoreError\b'}
