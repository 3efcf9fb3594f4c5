study: slurm
problems: [{name: ROSENBR, n: 20}, {name: BRATU2D, n: 16}]
distributions: [normal]
transforms: [none, rotated]
seeds: 2
budget: 100
tolerances: [1e-2]
variants:
  - {name: STARS, algorithm: adaptive}
  - {name: "G-STARS-{subspace_dim}", algorithm: paper, sweep: {subspace_dim: [2, 5]}}
  - {name: Compass search, command: [python, examples/any-language/compass.py], step: 0.1}
