# A blue/green HTTP service: an edge, two colours of two tiers, a data layer, and batch work beside them.
meta: {name: blue-green, version: "1", providers: [cloud]}
components:
  edge: {type: gateway, depends: [{on: [ingress, certificate]}]}
  ingress: {type: gateway, depends: [{on: [svc-blue, svc-green]}]}
  svc-blue: {type: service, depends: [{on: web-blue}]}
  svc-green: {type: service, depends: [{on: web-green}]}
  web-blue: {type: deployment, depends: [{on: app-blue}]}
  web-green: {type: deployment, depends: [{on: app-green}]}
  app-blue: {type: deployment, depends: &data [{on: [db, cache, queue, search, bucket, config-operator]}]}
  app-green: {type: deployment, depends: *data}
  checkout: {type: process, depends: [{on: [worker-blue, worker-green]}]}
  reporting: {type: process, depends: [{on: [cron-blue, cron-green]}]}
  worker-blue: {type: deployment, depends: &work [{on: [db, cache, queue]}]}
  worker-green: {type: deployment, depends: *work}
  cron-blue: {type: deployment, depends: &batch [{on: [db, bucket]}]}
  cron-green: {type: deployment, depends: *batch}
  certificate: {type: store}
  db: {type: store}
  cache: {type: store}
  queue: {type: store}
  bucket: {type: store}
  search: {type: store, depends: [{on: search-disk}]}
  search-disk: {type: store}
  config-operator: {type: operator}
