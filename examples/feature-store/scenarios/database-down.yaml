name: the database is down, and the job stalls
inject:
  training: {hang_after: 30, failed_ranks: 0, waited_for: 45, motionless_ranks: 1}
  feature-store: {health: error}
  database: {health: refused}
expect:
  root_cause: database
  path: [training, feature-store, database]
