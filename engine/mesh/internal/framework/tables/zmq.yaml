places:
  - {file: zmq/sugar/*.py, waits_for: caller}
