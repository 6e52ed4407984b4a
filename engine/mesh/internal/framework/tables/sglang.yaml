places:
  # An idle scheduler goes round its loop all the time, unless it is told to sleep
  - {file: sglang/srt/managers/io_struct.py, function: sock_recv, waits_for: message, as: a message}
  - {file: sglang/srt/managers/scheduler_components/request_receiver.py, function: _pull_raw_reqs, waits_for: work, spins: true}
  - {file: sglang/srt/managers/scheduler_components/idle_sleeper.py, waits_for: work, spins: true}
  - {file: sglang/srt/managers/scheduler.py, function: on_idle, waits_for: work, spins: true}

threads:
  - {file: sglang/srt/utils/watchdog.py, runs: housekeeping}
