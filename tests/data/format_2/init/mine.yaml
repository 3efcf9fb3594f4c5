study: mine
problems: [{name: ROSENBR, n: 3}, {name: sphere, n: 4, held_out: true}]
noise: [additive]
distributions: [normal]
sigma: 1e-3
seeds: 2
budget: [20]
tolerances: [1e-3]
variants:
  - {name: STARS}
stored: rows
peers:
  - {name: L-BFGS, peer: l-bfgs, first_step: 0.3}
