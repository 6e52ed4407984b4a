name: a stopped replica harms nobody while the primary is live
inject:
  web: {status: 200, latency: 4ms}
  api: {status: 200, latency: 12ms}
  primary: {accepting: true}
  replica: {accepting: false}
  weights: {free: 78gb}
expect:
  root_cause: none
