# Few variables and small budgets.
study: small
noise: [{type: additive, sigma: 0}, additive, multiplicative]
distributions: [normal]
sigma: [1e-3, 1e-1]
seeds: 3
budget: [10, 30, 100, 1000]
tolerances: [1e-3]
best_known: workflow/studies/best_known.csv
variants:
  - {name: STARS}
# Read from `stored`, unless `recompute` names them.
# Steps are the best of a pilot (docs/background/benchmark-studies.md).
stored: results/reference/small
peers:
  - {name: Py-BOBYQA, peer: py-bobyqa, first_step: 1, seeds_at: {100: 1, 1000: 0}}
  - {name: COBYQA, scipy: COBYQA, first_step: 1, points: 20, seeds_at: {100: 1, 1000: 0}}
  # Averaging gains 0.6 digits at σ = 0.1, and loses as much at 1e-3.
  - {name: COBYQA without averaging, scipy: COBYQA, first_step: 1, seeds_at: {100: 1, 1000: 0}}
  - name: Nelder-Mead
    scipy: Nelder-Mead
    first_step: 1
    options: {adaptive: true, xatol: 0, fatol: 0}
    seeds_at: {1000: 1}
  - {name: L-BFGS, peer: l-bfgs, first_step: 0.3}
  - {name: CMA-ES, peer: cma-es, first_step: 0.3, noise_handler: false, seeds_at: {1000: 1}}
  - name: CMA-ES, large population
    peer: cma-es
    population_factor: 5
    first_step: 0.3
    noise_handler: true
problems:
  - {name: ARTIF, n: 3}
  - {name: ARWHDNE, n: 4}
  - {name: BDVALUES, n: 5}
  - {name: BRATU2D, n: 4}
  - {name: BRATU2DT, n: 4, held_out: true}
  - {name: BRATU3D, n: 8}
  - {name: BROYDN3D, n: 7, held_out: true}
  - {name: BROYDNBD, n: 6}
  - {name: CBRATU2D, n: 2}
  - {name: CHANDHEQ, n: 5, held_out: true}
  - {name: ConnBand, n: 5}
  - {name: EIGENA, n: 6}
  - {name: EIGENB, n: 12}
  - {name: EIGENC, n: 6, held_out: true}
  - {name: EXTROSNB, n: 3}
  - {name: INTEGREQ, n: 3, held_out: true}
  - {name: MSQRTA, n: 9, held_out: true}
  - {name: MSQRTB, n: 4}
  - {name: OSCIGRNE, n: 2}
  - {name: Penalty2, n: 4, held_out: true}
  - {name: PENLT1NE, n: 4}
  - {name: ROSENBR, n: 3}
  - {name: VARDIMNE, n: 6}
  - {name: SROSENBR, n: 6, held_out: true}
  - {name: absolute-values, n: 3}
  - {name: ackley, n: 2}
  - {name: box, n: 4, held_out: true}
  - {name: cauchy-loss, n: 3}
  - {name: cigar, n: 6}
  - {name: cone, n: 2, held_out: true}
  - {name: different-powers, n: 5}
  - {name: discus, n: 4}
  - {name: ellipsoid, n: 3, held_out: true}
  - {name: exponential, n: 8}
  - {name: griewank, n: 2}
  - {name: interference, n: 5, held_out: true}
  - {name: largest-entry, n: 2}
  - {name: logistic, n: 10}
  - {name: mixed-units, n: 3, held_out: true}
  - {name: quartic, n: 3}
  - {name: rates, n: 3}
  - {name: reciprocal, n: 6, held_out: true}
  - {name: rotated-ellipsoid, n: 4}
  - {name: rotors, n: 4}
  - {name: sphere, n: 12, held_out: true}
  - {name: staircase, n: 2}
  - {name: valley, n: 2}
  - {name: well, n: 3, held_out: true}
