# A small study that shows the whole pipeline in under a minute.
study: quick
problems: [ARWHDNE, BROYDN3D, EIGENA, MSQRTA, POWELLSG, ROSENBR]
noise: [additive, multiplicative]
distributions: [normal]
sigma: 1e-3
seeds: 2
budget: 600
tolerances: [1e-1, 1e-2]
variants:
  - {name: STARS, algorithm: adaptive}
  - {name: G-STARS-2, algorithm: paper, sketch: gaussian, subspace_dim: 2}
  - {name: G-STARS-5, algorithm: paper, sketch: gaussian, subspace_dim: 5}
  - {name: I-STARS-n, algorithm: paper, sketch: identity}
