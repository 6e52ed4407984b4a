facts:
  free:
    type: mgtt.bytes
    unit: kb
    ttl: 5m
    probe:
      cmd: df -Pk -- {resource} | awk 'NR == 2 { print $4 }'
      parse: float

states:
  full:
    when: free < 1mb
    advice: Delete old files, or grow the volume.
  live:
    when: free >= 1mb
default_active_state: live

failure_modes:
  full: {can_cause: [no_space]}
