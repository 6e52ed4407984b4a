places:
  # The engine and its workers talk through shared memory, on which they spin
  - {file: vllm/distributed/device_communicators/shm_broadcast.py, waits_for: message, as: a message in shared memory}
  - {file: vllm/distributed/utils.py, function: sched_yield, waits_for: caller}
  - {file: vllm/v1/executor/multiproc_executor.py, function: _execute_worker_rpc, waits_for: task}
  - {file: vllm/v1/executor/multiproc_executor.py, function: worker_busy_loop, waits_for: work, spins: true}
  - {file: vllm/v1/executor/multiproc_executor.py, function: get_response, waits_for: message, as: its workers' answer}
  - {file: vllm/v1/engine/core.py, function: _handle_client_request, waits_for: task}
  - {file: vllm/v1/engine/core.py, function: _process_input_queue, waits_for: work}
  - {file: vllm/v1/engine/core_client.py, function: get_output, waits_for: child, as: its engine}

threads:
  - {file: vllm/v1/engine/core.py, function: "process_*put_sockets", runs: housekeeping}
  - {file: vllm/v1/engine/core_client.py, function: process_outputs_socket, runs: housekeeping}
  - {file: vllm/v1/engine/core_client.py, function: "monitor_engine_cores", runs: housekeeping}
  - {file: vllm/v1/executor/multiproc_executor.py, function: "*monitor*", runs: housekeeping}
  - {file: vllm/v1/executor/multiproc_executor.py, function: async_output_busy_loop, runs: housekeeping}
  - {file: vllm/usage/usage_lib.py, runs: housekeeping}

errors:
  - {kind: child, pattern: '^EngineDeadError\b|Worker failed with error|Engine core initialization failed'}
