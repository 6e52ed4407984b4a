meta:
  name: ops
  version: 1.0.0
  description: HTTP services, PostgreSQL and volumes, probed with curl, pg_isready and df
