# `theory` measures the alignment and complexity theorems. The variants are the parts of the
# paper's framework that its experiment leaves out.
study: theory
theory: true
problems: [ARWHDNE, BROYDN3D, EIGENA, EXTROSNB, INTEGREQ, MSQRTA, POWELLSG, ROSENBR]
noise: [additive, multiplicative]
distributions: [normal]
sigma: 1e-3
seeds: 5
budget: 1500
tolerances: [1e-1, 1e-2, 1e-3]
best_known: workflow/studies/best_known.csv
variants:
  - {name: G-STARS-5, algorithm: paper, subspace_dim: 5}
  - {name: Estimated h, algorithm: paper, subspace_dim: 5, fd_step: auto}
  - {name: Orthonormal, algorithm: paper, subspace_dim: 5, fd_step: auto, sketch: orthonormal}
  - {name: Theorem's p, algorithm: paper, subspace_dim: theorem, fd_step: auto}
  - {name: Diagonal model, algorithm: paper, subspace_dim: 5, fd_step: auto, model: diagonal}
  - {name: Quadratic model, algorithm: paper, subspace_dim: 5, fd_step: auto, model: quadratic}
