# SimOpt's problems with whole numbers and at most bounds. Needs the extra 'simopt'.
study: simopt-integers
seeds: 3
post_replications: 200
tolerances: [1e-1]
variants:
  - {name: STARS}
# Read from `stored`, unless `recompute` names them.
# Settings are the best of a pilot (docs/background/benchmark-studies.md).
stored: results/reference/simopt-integers
peers:
  # Once converged on these lattices, NOMAD revisits known points, for long and until it may crash.
  # So a search has 100 iterations, and restarts with more samples a point spend the budget.
  - {name: NOMAD, peer: nomad, restarts: true, options: {MAX_ITERATIONS: 100}}
  - {name: NOMAD without restarts, peer: nomad, options: {MAX_ITERATIONS: 100}}
  - {name: CMA-ES, peer: cma-es-integer, first_step: 0.3, population_factor: 5}
problems:
  - {simopt: DUALSOURCING-1}
  - {simopt: EXAMPLE-2}
  - {simopt: IRONORE-1, held_out: true}
