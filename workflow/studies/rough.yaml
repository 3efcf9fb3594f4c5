# Skewed noise, outliers, penalties and strong noise, on functions whose minimum is 100.
study: rough
noise:
  - {type: excess, distribution: lognormal, sigma: [0.01, 1]}
  - {type: additive, distribution: outliers, sigma: 1e-3}
  - {type: additive, distribution: penalties, sigma: 0.01}
  - {type: additive, distribution: normal, sigma: 1}
seeds: 3
budget: [100, 1000]
tolerances: [1e-3]
best_known: workflow/studies/best_known.csv
variants:
  - {name: STARS}
# Read from `stored`, unless `recompute` names them.
# Steps are the best of a pilot (docs/background/benchmark-studies.md).
stored: results/reference/rough
peers:
  - {name: L-BFGS, peer: l-bfgs, first_step: 1}
  - {name: CMA-ES, peer: cma-es, first_step: 0.3, noise_handler: false}
  - name: CMA-ES, large population
    peer: cma-es
    population_factor: 5
    first_step: 0.3
    noise_handler: false
problems:
  - {name: absolute-values, n: 5, offset: 100}
  - {name: cigar, n: 5, offset: 100}
  - {name: cone, n: 5, offset: 100, held_out: true}
  - {name: different-powers, n: 5, offset: 100}
  - {name: ellipsoid, n: 5, offset: 100, held_out: true}
  - {name: valley, n: 5, offset: 100}
  - {name: box, n: 20, offset: 100, held_out: true}
  - {name: exponential, n: 20, offset: 100}
  - {name: logistic, n: 20, offset: 100}
  - {name: rotated-ellipsoid, n: 20, offset: 100}
  - {name: rotors, n: 20, offset: 100}
  - {name: sphere, n: 20, offset: 100, held_out: true}
