# What the probes printed when the primary database was down. Set MGTT_FIXTURES to this file to replay it.
ops:
  web:
    status: {stdout: "502"}
    latency: {stdout: "0.004"}
  api:
    status: {stdout: "500"}
    latency: {stdout: "0.012"}
  primary:
    accepting: {exit: 2}
  replica:
    accepting: {exit: 0}
  weights:
    free: {stdout: "81788928"}
