facts:
  accepting:
    type: mgtt.bool
    ttl: 30s
    probe:
      cmd: pg_isready -q -h {host} -p {port}
      parse: exit_code

states:
  stopped:
    when: accepting == false
    advice: Start PostgreSQL, or promote the replica.
  live:
    when: accepting == true
default_active_state: live

failure_modes:
  stopped: {can_cause: [refused]}
