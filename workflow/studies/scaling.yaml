# Does a fixed p keep working as n grows? With the paper's 25 samples a point, p = 5 needs
# several times this budget at every n, so these variants take 4.
study: scaling
problems:
  - {name: ARWHDNE, n: 100}
  - {name: ARWHDNE, n: 1000}
  - {name: ARWHDNE, n: 10000}
  - {name: BROYDN3D, n: 100}
  - {name: BROYDN3D, n: 1000}
  - {name: BROYDN3D, n: 10000}
  - {name: EXTROSNB, n: 100}
  - {name: EXTROSNB, n: 1000}
  - {name: EXTROSNB, n: 10000}
  - {name: POWELLSG, n: 100}
  - {name: POWELLSG, n: 1000}
  - {name: POWELLSG, n: 10000}
noise: [additive]
distributions: [normal]
sigma: 1e-3
seeds: 1
budget: 60
tolerances: [1e-1]
best_known: workflow/studies/best_known.csv
variants:
  - {name: STARS, algorithm: adaptive}
  - {name: G-STARS-5 (4 samples), algorithm: paper, sketch: gaussian, subspace_dim: 5, samples: 4}
  - {name: H-STARS-5 (4 samples), algorithm: paper, sketch: hashing, subspace_dim: 5, samples: 4}
