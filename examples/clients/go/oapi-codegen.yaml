package: api
output: api/api.go
generate:
  models: true
  client: true
compatibility:
  # Otherwise a constant is renamed when another enum gains the same word.
  always-prefix-enum-values: true
