facts:
  health:
    type: mgtt.string  # ok, error, refused or silent
    ttl: 10s
    probe:
      cmd: python3 "$MGTT_PROVIDER_DIR/health.py" {resource} {timeout}
      parse: string

states:
  down:
    when: health == refused
    advice: Start the service, and read why it stopped in its log.
  hung:
    when: health == silent
    advice: The service listens but does not answer. See whether its process is stopped or overloaded.
  unready:
    when: health == error
  live:
    when: health == ok
default_active_state: live

failure_modes:
  down: {can_cause: [stall]}
  hung: {can_cause: [stall]}
  unready: {can_cause: [stall]}
