name: a full volume stops the API
inject:
  web: {status: 502}
  api: {status: 0}
  primary: {accepting: true}
  weights: {free: 0}
expect:
  root_cause: weights
  path: [web, api, weights]
  eliminated: [primary, replica]
