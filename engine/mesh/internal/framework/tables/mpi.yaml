places:
  # Python shows every call of MPI as the user's own line
  - {symbol: "*MPI_Init*", waits_for: rendezvous, as: MPI_Init}
  - {symbol: "*MPI_*[Ss]end", waits_for: peer}
  - {symbol: "*MPI_*[Rr]ecv", waits_for: peer}
  - {symbol: "*MPI_*[Pp]robe", waits_for: peer}
  - {symbol: "*MPI_Wait*", waits_for: peers, async: true}
  - {symbol: "PMPI_*", waits_for: peers}
  - {symbol: "MPI_*", waits_for: peers}
  - {library: "libmpi*.so*", waits_for: peers, as: MPI}
  - statement: '\.((?i:all(?:reduce|gather|toall)[vw]?|bcast|barrier|sendrecv|wait(?:all|any|some))|Reduce\w*|(?:Gather|Scatter)v?|Ssend|Send|Recv|Wait)\('
    sampled: true
    waits_for: peers
  - {statement: 'comm\w*\.(reduce|gather|scatter|s?send|recv)\(', sampled: true, waits_for: peers}
