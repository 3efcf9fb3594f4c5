# Limits on noisy outputs. The noise falls on the cost and on each constraint.
study: constraints
noise: [additive]
distributions: [normal]
sigma: [0, 1e-3, 0.03]
seeds: 3
budget: [20, 100]
tolerances: [1e-2]
variants:
  - {name: STARS}
# Read from `stored`, unless `recompute` names them.
# Steps are the best of a pilot (docs/background/benchmark-studies.md).
stored: results/reference/constraints
peers:
  - {name: COBYQA, peer: powell-constrained, method: COBYQA, first_step: 0.3, points: 20, margin: 2}
  - {name: COBYLA, peer: powell-constrained, method: COBYLA, first_step: 0.1, points: 20, margin: 2}
  - {name: CMA-ES, peer: cma-es-constrained, first_step: 0.03, margin: 2}
  # A margin buys feasibility with digits, so the strongest peers run without one too.
  - {name: COBYQA without a margin, peer: powell-constrained, method: COBYQA, first_step: 0.3, points: 20}
  - {name: COBYLA without a margin, peer: powell-constrained, method: COBYLA, first_step: 0.1, points: 20}
problems:
  - {name: cantilever}
  - {name: column}
  - {name: HS10, held_out: true}
  - {name: HS100}
  - {name: HS113}
  - {name: HS12, held_out: true}
  - {name: HS18}
  - {name: HS22}
  - {name: HS29, held_out: true}
  - {name: HS34}
  - {name: HS35}
  - {name: HS43, held_out: true}
  - {name: HS64}
  - {name: HS65}
  - {name: HS76, held_out: true}
  - {name: HS83}
  - {name: pressure-vessel}
  - {name: speed-reducer, held_out: true}
  - {name: spring}
  - {name: truss}
  - {name: welded-beam, held_out: true}
