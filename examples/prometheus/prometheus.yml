# Scrapes gateways that have --http 0.0.0.0:1729. Put the token beside this file, for Prometheus alone to read:
#
#   (umask 077; meshadmin token --secret-file mesh.secret > meshadmin.token)
global:
  scrape_interval: 15s
  evaluation_interval: 15s

scrape_configs:
  - job_name: meshadmin
    authorization:
      credentials_file: meshadmin.token
    # Add "scheme: https" if they have --tls-cert. Without it the token crosses the network in the clear.
    static_configs:
      # Each knows the whole mesh and its jobs, so two are enough for those. Ranks and devices come only from their own host.
      - targets: ["node-a:1729", "node-b:1729"]

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["localhost:9093"]
