# How the fraction solved falls as the noise grows.
study: noise
problems: paper
noise: [additive, multiplicative]
distributions: [normal]
sigma: [1e-6, 1e-5, 1e-4, 1e-3, 1e-2, 1e-1]
seeds: 3
budget: 300
tolerances: [1e-1, 1e-2]
best_known: workflow/studies/best_known.csv
variants:
  - {name: STARS, algorithm: adaptive}
  - {name: G-STARS-2, algorithm: paper, sketch: gaussian, subspace_dim: 2}
  - {name: G-STARS-5, algorithm: paper, sketch: gaussian, subspace_dim: 5}
  - {name: I-STARS-n, algorithm: paper, sketch: identity}
  - {name: G-STARS-5 with estimated h, algorithm: paper, subspace_dim: 5, fd_step: auto}
