facts:
  up:
    type: mgtt.bool
    ttl: 1h
    probe:
      cmd: echo {name} >>asked; if test -e {name}.sh; then . ./{name}.sh; else echo true; fi
      parse: bool
healthy: [up == true]
states:
  down: {when: up == false}
  live: {when: up == true}
default_active_state: live
failure_modes:
  down: {can_cause: [outage]}
