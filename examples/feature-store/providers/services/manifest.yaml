meta:
  name: services
  version: 1.0.0
  description: HTTP services, probed at /healthz
