# The sums of squares of `small`, with the noise on each residual.
study: residuals
noise: [additive]
distributions: [normal]
sigma: [0, 1e-3, 1e-2]
seeds: 3
budget: [5, 30]
tolerances: [1e-3]
best_known: workflow/studies/best_known.csv
variants:
  - {name: STARS}
  - {name: STARS on the sum, residuals: false}
# Read from `stored`, unless `recompute` names them.
# Steps are the best of a pilot (docs/background/benchmark-studies.md).
stored: results/reference/residuals
peers:
  - {name: DFO-LS, peer: dfo-ls, first_step: 1}
  - {name: DFO-LS without restarts, peer: dfo-ls, first_step: 1, options: {objfun_has_noise: false}}
problems:
  - {name: ARTIF, n: 3, residuals: true}
  - {name: ARWHDNE, n: 4, residuals: true}
  - {name: BDVALUES, n: 5, residuals: true}
  - {name: BRATU2D, n: 4, residuals: true}
  - {name: BRATU2DT, n: 4, residuals: true, held_out: true}
  - {name: BRATU3D, n: 8, residuals: true}
  - {name: BROYDN3D, n: 7, residuals: true, held_out: true}
  - {name: BROYDNBD, n: 6, residuals: true}
  - {name: CBRATU2D, n: 2, residuals: true}
  - {name: CHANDHEQ, n: 5, residuals: true, held_out: true}
  - {name: ConnBand, n: 5, residuals: true}
  - {name: EIGENA, n: 6, residuals: true}
  - {name: EIGENB, n: 12, residuals: true}
  - {name: EIGENC, n: 6, residuals: true, held_out: true}
  - {name: EXTROSNB, n: 3, residuals: true}
  - {name: INTEGREQ, n: 3, residuals: true, held_out: true}
  - {name: MSQRTA, n: 9, residuals: true, held_out: true}
  - {name: MSQRTB, n: 4, residuals: true}
  - {name: OSCIGRNE, n: 2, residuals: true}
  - {name: Penalty2, n: 4, residuals: true, held_out: true}
  - {name: PENLT1NE, n: 4, residuals: true}
  - {name: ROSENBR, n: 3, residuals: true}
  - {name: VARDIMNE, n: 6, residuals: true}
  - {name: SROSENBR, n: 6, residuals: true, held_out: true}
