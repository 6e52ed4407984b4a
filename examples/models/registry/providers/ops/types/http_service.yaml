facts:
  status:
    type: mgtt.int
    ttl: 30s
    probe:
      # curl prints 000 and fails when nothing listens, which is an answer too.
      cmd: curl -s -o /dev/null -m 5 -w '%{http_code}' http://{host}:{port}/healthz || true
      parse: int
  latency:
    type: mgtt.duration
    unit: s
    ttl: 30s
    probe:
      cmd: curl -s -o /dev/null -m 5 -w '%{time_total}' http://{host}:{port}/healthz || true
      parse: float
      cost: medium

states:
  down:
    when: status == 0
    triggered_by: [no_space]
    advice: Start the service, and read why it stopped in its log.
  erroring:
    when: status >= 500
  slow:
    when: latency > 500ms
    triggered_by: [slowness]
  live:
    when: status < 500
default_active_state: live

failure_modes:
  down: {can_cause: [refused]}
  erroring: {can_cause: [errors]}
  slow: {can_cause: [slowness]}
