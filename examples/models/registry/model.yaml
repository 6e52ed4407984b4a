# A model registry: a web page over an API, which keeps its index in PostgreSQL and its files on a volume.
meta:
  name: registry
  version: "1"
  providers: [ops]
  vars: {host: localhost}

components:
  web:
    type: http_service
    vars: {port: 8080}
    depends:
      - on: api

  api:
    type: http_service
    vars: {port: 8081}
    depends:
      - on: [primary, weights]
      - on: replica
        while: primary.state != live

  primary:
    type: postgres
    vars: {port: 5432}

  replica:
    type: postgres
    vars: {port: 5433}

  weights:
    type: volume
    resource: /var/tmp
    healthy: [free > 5gb]
