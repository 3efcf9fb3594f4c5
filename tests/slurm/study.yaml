study: slurm
problems: [{name: ROSENBR, n: 20}, {name: BRATU2D, n: 16}]
seeds: 4
budget: 100
tolerances: [1e-2]
variants:
  - {name: STARS, algorithm: adaptive}
  - {name: G-STARS-2, algorithm: paper, subspace_dim: 2}
