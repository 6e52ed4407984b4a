# Hands your alerts to meshadmin as well, which opens an incident for each and investigates the job.
# meshadmin.token is the same as for Prometheus.
route:
  receiver: people
  group_by: [alertname]
  routes:
    # Not meshadmin's own: the alert about open incidents would open one, and never end.
    - receiver: meshadmin
      matchers: ['alertname !~ "Meshadmin.*"']
      group_wait: 0s # the evidence may not last
      continue: true
    - receiver: people

receivers:
  - name: people # your pager or chat goes here
  - name: meshadmin
    webhook_configs:
      - url: http://node-a:1729/v1/alerts/webhook
        send_resolved: true
        http_config:
          authorization:
            credentials_file: meshadmin.token
