places:
  - {file: jax/_src/distributed.py, function: initialize, waits_for: rendezvous, as: jax.distributed.initialize}
  - {file: jax/_src/distributed.py, function: shutdown, waits_for: leaving, as: jax.distributed.shutdown}
  - {file: jax/_src/xla_bridge.py, function: "make_*_client", waits_for: rendezvous, as: JAX's exchange of devices}
  - {file: jax/experimental/multihost_utils.py, waits_for: peers, offloads: true}
  - {file: orbax/checkpoint/_src/multihost/multihost.py, waits_for: peers, offloads: true}
  - {statement: '\.(wait_at_barrier|blocking_key_value_get\w*)\(', waits_for: peers, as: JAX's coordination service}

  - {file: jax/_src/compiler.py, waits_for: compute}

  # A computation returns at once, and the wait for its collectives surfaces wherever its result is used
  - {file: jax/_src/api.py, function: "*block*", waits_for: peers, as: block_until_ready, async: true, offloads: true}
  - {file: jax/_src/array.py, function: "block_until_ready", waits_for: peers, async: true, offloads: true}
  - {file: jax/_src/array.py, function: _value, waits_for: peers, as: a result of JAX's, async: true, offloads: true}
  - {file: jax/_src/interpreters/pxla.py, function: __call__, waits_for: peers, as: a computation of JAX's, async: true, offloads: true}
  - {file: jax/_src/dispatch.py, waits_for: peers, as: a computation of JAX's, async: true, offloads: true}
  - {statement: '\.block_until_ready\(', waits_for: peers, as: block_until_ready, async: true, offloads: true}
  - {library: "libjax_common*", waits_for: peers, as: a computation of JAX's, async: true, offloads: true}

errors:
  - {kind: lost_peer, pattern: 'JAX distributed service detected fatal errors|Coordination service instructed|stopped sending heartbeats'}
  - {kind: timeout, pattern: '\bDEADLINE_EXCEEDED\b'}
