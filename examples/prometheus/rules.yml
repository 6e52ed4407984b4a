# Every gateway reports the whole mesh and its jobs, so these take the max and not the sum.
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

  - name: meshadmin-jobs
    rules:
      - alert: MeshadminJobStalled
        expr: max by (job_name, owner) (meshadmin_job_state{state="stalled"}) == 1
        labels: {severity: critical}
        annotations:
          summary: "Job {{ $labels.job_name }} hangs. `meshadmin diagnose --job {{ $labels.job_name }}` names the culprit."

      # A balanced job stays under 3%.
      - alert: MeshadminJobHasStraggler
        expr: max by (job_name, owner) (meshadmin_job_delay_share) > 0.05
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Job {{ $labels.job_name }} loses {{ $value | humanizePercentage }} of its time to one rank. `meshadmin pace` says where."

      - alert: MeshadminJobSlowedDown
        expr: |
          max by (job_name, owner) (avg_over_time(meshadmin_job_collectives_per_second[10m]))
            < 0.8 * max by (job_name, owner) (quantile_over_time(0.5, meshadmin_job_collectives_per_second[3h]))
          and on (job_name, owner) meshadmin_job_state{state="running"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "Job {{ $labels.job_name }} has lost over a fifth of its speed. `meshadmin pace` says since when."

  # Each host reports only its own devices.
  - name: meshadmin-devices
    rules:
      - alert: MeshadminGPUThrottled
        expr: meshadmin_gpu_throttled == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.host }}/{{ $labels.device }} is throttled. `meshadmin get {{ $labels.host }}/{{ $labels.device }}` says why."

      - alert: MeshadminPortLossy
        expr: sum by (host, device) (increase(meshadmin_port_errors_total[10m])) > 100
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.host }}/{{ $labels.device }} has had {{ $value | humanize }} errors in ten minutes."
