# SimOpt's continuous problems with stochastic constraints. Needs the extra 'simopt'.
study: simopt-constraints
seeds: 3
tolerances: [1e-1]
variants:
  - {name: STARS}
# Read from `stored`, unless `recompute` names them.
# Settings are the best of a pilot (docs/background/benchmark-studies.md).
stored: results/reference/simopt-constraints
peers:
  - {name: COBYQA, peer: powell-constrained, method: COBYQA, first_step: 0.3, repeats: 20, margin: 2}
  - {name: COBYLA, peer: powell-constrained, method: COBYLA, first_step: 1, repeats: 20, margin: 2}
  - {name: CMA-ES, peer: cma-es-constrained, first_step: 0.3, population_factor: 5, margin: 2}
  # A margin buys feasibility with accuracy, so they run without one too.
  - {name: COBYQA without a margin, peer: powell-constrained, method: COBYQA, first_step: 0.3, repeats: 20}
  - {name: COBYLA without a margin, peer: powell-constrained, method: COBYLA, first_step: 1, repeats: 20}
  - {name: CMA-ES without a margin, peer: cma-es-constrained, first_step: 0.3, population_factor: 5, margin: 0}
problems:
  - {simopt: CHESS-1, evaluations: 1000}
  - {simopt: CONTAM-2, evaluations: 1000}
  - {simopt: FACSIZE-1, evaluations: 1000, held_out: true}
  - {simopt: SAN-2, evaluations: 1000}
