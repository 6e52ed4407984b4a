places:
  # NCCL returns at once, and the wait surfaces at the next use of the result
  - {file: torch/cuda/__init__.py, function: synchronize, waits_for: peers, async: true}
  - {file: torch/cuda/streams.py, function: synchronize, waits_for: peers, async: true}
  - {file: torch/accelerator/__init__.py, function: synchronize, waits_for: peers, async: true}
  - {symbol: "cu*Synchronize*", waits_for: peers, as: a CUDA synchronisation, async: true}
  - {symbol: "at::native::_local_scalar_dense_cuda*", waits_for: peers, as: item, async: true}
  - {statement: '\.(item|synchronize)\(', sampled: true, waits_for: peers, async: true}
  - {library: "libnccl.so*", waits_for: peers, as: NCCL, async: true}
