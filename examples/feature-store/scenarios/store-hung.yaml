name: the feature store hangs above a sound database
inject:
  training: {hang_after: 30, failed_ranks: 0, waited_for: 45, motionless_ranks: 1}
  feature-store: {health: silent}
  database: {health: ok}
expect:
  root_cause: feature-store
  path: [training, feature-store]
  eliminated: [database]
