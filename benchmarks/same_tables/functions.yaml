# Functions in every form, every kind of variant, and every kind of chosen figure and table.
problems:
  - {name: ROSENBR, n: 3, residuals: true}
  - {name: ROSENBR, n: 3}
  - {name: sphere, n: 3, integers: 1, held_out: true}
  - {name: sphere, n: 3, offset: 5}
  - {name: HS22}
  - {python: "own.py:valley", label: "valley {steepness}", sweep: {steepness: [10, 100]}}
noise:
  - {type: additive, distribution: [normal, student-t]}
  - {python: "own.py:rounded"}
sigma: 1e-2
transforms: [none, {perturbed_start: 0.1}]
seeds: 2
budget: [5, 15]
tolerances: [1e-1]
variants:
  - {name: "Walk-{step}", python: "own.py:walk", sweep: {step: [0.1, 0.5]}}
  - {name: STARS, algorithm: adaptive, seeds_at: {15: 1}}
  - {name: G, algorithm: paper, subspace_dim: 1, samples: 1, fd_step: 0.1}
  - {name: Fragile, python: "own.py:fragile"}
peers:
  - {name: Simplex, scipy: Nelder-Mead}
  - {name: ARS, peer: ars}
figures:
  - {name: data, kind: data_profile, progress: incumbent, tau: [0.1, 0.5], budget: 15, transform: none}
  - {name: ratio, kind: performance_profile, variants: [G, ARS], budget: 5, noise: additive}
  - {name: paths, kind: convergence, problems: [valley 10], budget: 15, x_scale: linear}
  - {name: step, kind: sensitivity, option: step, budget: 15, labels: {step: $s$}}
  - {name: longer, kind: sensitivity, option: budget, value: solved, transform: none}
tables:
  - {name: digits, rows: problem, labels: {G: $G_1$}}
  - {name: solved, rows: variant, columns: budget, value: solved}
  - {name: found, rows: problem, columns: step, value: value}
  - {name: tests, kind: comparison, against: STARS, rows: setting}
