meta: {name: cloud, version: 1.0.0, description: Types with as many facts and states as published ones have}
types:
  gateway:
    facts: {backends: &int {type: mgtt.int}, has_address: &bool {type: mgtt.bool}, has_tls: *bool, class: {type: mgtt.string}}
    healthy: [has_address == true, backends > 0]
    states:
      no_backends: {when: backends == 0}
      no_address: {when: has_address == false}
      no_tls: {when: has_tls == false}
      live: {when: has_address == true & backends > 0}
    default_active_state: live
    failure_modes: {no_backends: &spreads {can_cause: [upstream_failure, timeout]}, no_address: *spreads, no_tls: *spreads}
  service:
    facts: {endpoints: *int, selector_matches: *bool, has_ip: *bool, kind: {type: mgtt.string}}
    healthy: endpoints > 0
    states:
      no_endpoints: {when: endpoints == 0}
      pending: {when: kind == External & has_ip == false}
      unmatched: {when: selector_matches == false}
      live: {when: endpoints > 0}
    default_active_state: live
    failure_modes: {no_endpoints: *spreads, pending: *spreads, unmatched: *spreads}
  deployment:
    facts: {ready: *int, wanted: *int, updated: *int, serving: *int, failing: *int, restarts: *int, available: *bool, progressing: *bool}
    healthy: [ready == wanted, available == true, restarts < 5]
    states:
      crashing: {when: restarts > 5 & ready < wanted}
      stalled: {when: updated < wanted & progressing == false}
      rolling: {when: updated < wanted}
      degraded: {when: ready < wanted}
      drained: {when: wanted == 0}
      live: {when: ready == wanted}
    default_active_state: live
    failure_modes: {crashing: *spreads, stalled: *spreads, rolling: *spreads, degraded: *spreads, drained: *spreads}
  store:
    facts: {reachable: *bool, load: *int, connections: *int}
    healthy: [reachable == true, connections < 500]
    states:
      stopped: {when: reachable == false}
      overloaded: {when: load > 90}
      live: {when: reachable == true}
    default_active_state: live
    failure_modes: {stopped: *spreads, overloaded: *spreads}
  operator:
    facts: {registered: *bool, running: *bool, restarts: *int, has_webhook: *bool}
    healthy: [registered == true, running == true]
    states:
      unregistered: {when: registered == false}
      not_running: {when: running == false}
      live: {when: running == true}
    default_active_state: live
    failure_modes: {unregistered: *spreads, not_running: *spreads}
  process:
    facts: {backlog: *int, completed: *int}
    states:
      halted: {when: completed == 0}
      live: {when: completed > 0}
    default_active_state: live
    failure_modes: {halted: *spreads}
