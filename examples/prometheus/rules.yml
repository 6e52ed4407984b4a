# Every gateway reports the whole mesh, so these take the max and not the sum.
groups:
  - name: meshadmin
    rules:
      - alert: MeshadminIncidentOpen
        expr: max by (job) (meshadmin_incidents_open) > 0
        labels: {severity: critical}
        annotations:
          summary: "Open incidents: {{ $value }}. `meshadmin incidents` names the culprit."

      # A host that never comes back stays unreachable, so this counts only those of the last hour.
      - alert: MeshadminHostUnreachable
        expr: max by (job) (meshadmin_members{status="unreachable"} - min_over_time(meshadmin_members[1h])) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Newly unreachable hosts: {{ $value }}. `meshadmin tree` names them."

      - alert: MeshadminDown
        expr: max by (job) (up{job="meshadmin"}) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No gateway can be scraped. Check the agents, and the token if the secret has changed.
