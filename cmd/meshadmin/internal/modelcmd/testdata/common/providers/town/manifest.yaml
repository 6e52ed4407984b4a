meta: {name: town, version: 1.2.0, description: Each fact is what a script of the test prints}
