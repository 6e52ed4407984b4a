# The job needs the feature store, which needs the database.
meta:
  name: feature-store
  version: "1"
  providers: [mesh, services]
  vars: {timeout: 3}

components:
  training:
    type: mesh.job
    depends:
      - on: feature-store

  feature-store:
    type: services.http
    resource: 127.0.0.1:8701
    depends:
      - on: database

  database:
    type: services.http
    resource: 127.0.0.1:8702
