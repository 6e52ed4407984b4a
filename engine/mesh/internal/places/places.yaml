# Where a thread waits, and for what. The first entry that matches a frame counts.
#
#   file, function  globs for a Python frame; file matches the end of its path. Function is without
#                   its class, and none means any.
#   caller          a glob for the file of the frame that called it
#   library, symbol globs for a compiled frame instead: the name of its binary, and of its function
#   waits_for       peers       other ranks
#                   rendezvous  other ranks, which may not have started yet
#                   child       a process below this one
#                   work        nothing in particular: it is idle
#                   own         none of these, whatever a later entry says
#   as              the name for the wait in a diagnosis; the default is the function's
#   through         for child: only children with a frame in this function are waited for
places:
  # PyTorch: joining
  - {file: torch/distributed/distributed_c10d.py, function: init_process_group, waits_for: rendezvous}
  - {file: torch/distributed/rendezvous.py, waits_for: rendezvous, as: init_process_group}
  - {file: torch/distributed/elastic/rendezvous/*.py, waits_for: rendezvous, as: the rendezvous}
  - {file: torch/distributed/elastic/utils/store.py, waits_for: rendezvous, as: the rendezvous}
  - {file: torch/distributed/elastic/agent/server/api.py, function: _assign_worker_ranks, waits_for: rendezvous, as: the rendezvous}
  - {file: torch/distributed/elastic/agent/server/api.py, function: _exit_barrier, waits_for: work}

  # PyTorch: collectives, on any backend
  - {file: torch/distributed/distributed_c10d.py, function: _object_to_tensor, waits_for: own}
  - {file: torch/distributed/distributed_c10d.py, function: _tensor_to_object, waits_for: own}
  - {file: torch/distributed/distributed_c10d.py, waits_for: peers}
  - {file: torch/distributed/_functional_collectives.py, waits_for: peers}
  - {file: torch/distributed/pipelining/schedules.py, function: _wait_batch_p2p, waits_for: peers, as: a pipeline step}

  # PyTorch: DDP, which waits inside backward with no frame named after a collective
  - {file: torch/autograd/graph.py, function: _engine_run_backward, waits_for: peers, as: backward}
  - {file: torch/autograd/__init__.py, function: backward, waits_for: peers}
  - {file: torch/nn/parallel/distributed.py, function: _pre_forward, waits_for: peers, as: DDP's forward}
  - {file: torch/nn/parallel/distributed.py, function: "*_broadcast_coalesced", waits_for: peers, as: DDP's forward}
  - {file: torch/nn/parallel/distributed.py, function: "_match_*", waits_for: peers, as: DDP's join}
  - {file: torch/nn/parallel/distributed.py, function: _check_global_requires_backward_grad_sync, waits_for: peers, as: DDP's join}
  - {file: torch/distributed/utils.py, function: _verify_param_shape_across_processes, waits_for: peers, as: DDP's set-up}
  - {file: torch/distributed/utils.py, function: _sync_params_and_buffers, waits_for: peers, as: DDP's set-up}

  # PyTorch: FSDP
  - {file: torch/distributed/fsdp/_runtime_utils.py, function: _unshard, waits_for: peers, as: FSDP's all-gather}
  - {file: torch/distributed/fsdp/_fully_shard/_fsdp_collectives.py, function: foreach_all_gather_copy_out, waits_for: peers, as: FSDP's all-gather}

  # NCCL returns at once, and the wait surfaces at the next use of the result
  - {file: torch/cuda/__init__.py, function: synchronize, waits_for: peers}
  - {file: torch/cuda/streams.py, function: synchronize, waits_for: peers}
  - {file: torch/accelerator/__init__.py, function: synchronize, waits_for: peers}
  - {symbol: "cu*Synchronize*", waits_for: peers, as: a CUDA synchronisation}
  - {symbol: "at::native::_local_scalar_dense_cuda*", waits_for: peers, as: item}
  - {library: "libnccl.so*", waits_for: peers, as: NCCL}

  # Waits that Python shows as the user's own line: work.wait(), the store, MPI
  - {symbol: "c10d::*Store*::wait*", waits_for: peers, as: the store}
  - {symbol: "c10d::*Store*::get*", waits_for: peers, as: the store}
  - {symbol: "c10d::*wait*", waits_for: peers, as: wait}
  - {symbol: "gloo::*wait*", waits_for: peers, as: wait}
  - {symbol: "*MPI_Init*", waits_for: rendezvous, as: MPI_Init}
  - {symbol: "PMPI_*", waits_for: peers}
  - {symbol: "MPI_*", waits_for: peers}
  - {library: "libmpi*.so*", waits_for: peers, as: MPI}

  # PyTorch: the loader and spawn
  - {file: torch/utils/data/dataloader.py, function: _try_get_data, waits_for: child, as: its loader, through: _worker_loop}
  - {file: torch/utils/data/_utils/worker.py, function: _worker_loop, waits_for: work}
  - {file: torch/multiprocessing/spawn.py, function: join, waits_for: child}

  # multiprocessing, concurrent.futures and subprocess
  - {file: multiprocessing/synchronize.py, function: wait_for, caller: threading.py, waits_for: peers, as: a Barrier}
  - {file: multiprocessing/pool.py, function: worker, waits_for: work}
  - {file: multiprocessing/pool.py, function: get, waits_for: child, as: its pool, through: worker}
  - {file: multiprocessing/pool.py, function: wait, waits_for: child, as: its pool, through: worker}
  - {file: multiprocessing/pool.py, function: next, waits_for: child, as: its pool, through: worker}
  - {file: multiprocessing/process.py, function: join, waits_for: child}
  - {file: multiprocessing/queues.py, function: get, waits_for: child}
  - {file: multiprocessing/resource_tracker.py, function: main, waits_for: work}
  - {file: multiprocessing/forkserver.py, function: main, waits_for: work}
  - {file: multiprocessing/managers.py, function: serve_forever, waits_for: work}
  - {file: concurrent/futures/process.py, function: _process_worker, waits_for: work}
  - {file: concurrent/futures/process.py, function: shutdown, waits_for: child, as: its executor, through: _process_worker}
  - {file: concurrent/futures/_base.py, waits_for: child, as: its executor, through: _process_worker}
  - {file: subprocess.py, waits_for: child}

# What an exception says about the failure. Each pattern is a regular expression for "Type: message";
# the first that matches the exception, or one that led to it, counts. Any other is the proc's own.
#
#   cancelled  a signal from outside
#   child      a process below this one failed
#   no_room    a write failed
#   timeout    it gave up waiting: a victim, if it waited for other ranks
#   lost_peer  a connection closed: a victim, if another rank's end accounts for that
errors:
  - {kind: cancelled, pattern: '^(KeyboardInterrupt|SignalException)\b'}
  - {kind: child, pattern: 'DataLoader worker \(pid|^(BrokenProcessPool|CalledProcessError|ProcessRaisedException|ProcessExitedException|ChildFailedError)\b'}
  - {kind: no_room, pattern: 'No space left on device|PytorchStreamWriter failed writing|unexpected pos'}
  - {kind: lost_peer, pattern: '(?i)(closed|reset) by (remote )?peer|connection (was )?(closed|reset|lost|aborted)|broken pipe|peer.{0,30}(closed|gone|lost|died|hung up)'}
  - {kind: lost_peer, pattern: '^(Connection(Reset|Aborted|Refused)?Error|BrokenPipeError|EOFError|IncompleteReadError|DistNetworkError)\b|ncclRemoteError|Failed to recv, got 0 bytes'}
  - {kind: timeout, pattern: '(?i)timed? ?out|^DistStoreError\b'}
