# SimOpt's nine continuous problems, at their own budgets. Needs the extra 'simopt'.
study: simulators
seeds: 5
post_replications: 200
tolerances: [1e-1]
best_known: workflow/studies/best_known.csv
variants:
  - {name: STARS}
  - {name: STARS with seeds, seeded: true}
# Read from `stored`, unless `recompute` names them.
# Steps are the best of a pilot (docs/background/benchmark-studies.md).
stored: results/reference/simulators
peers:
  - {name: ASTRO-DF, peer: astro-df}
  - {name: ASTRO-DF with seeds, peer: astro-df, seeded: true}
  - {name: Nelder-Mead, peer: simopt-nelder-mead}
  - {name: Nelder-Mead with seeds, peer: simopt-nelder-mead, seeded: true}
  - {name: Py-BOBYQA, peer: py-bobyqa, first_step: 0.3, seeds_at: {own: 1}}
  - {name: L-BFGS, peer: l-bfgs, first_step: 1, seeds_at: {own: 3}}
  - {name: CMA-ES, peer: cma-es, first_step: 0.3, noise_handler: false}
  - name: CMA-ES, large population
    peer: cma-es
    population_factor: 5
    first_step: 0.3
    noise_handler: false
problems:
  - {simopt: AMBULANCE-1}
  - {simopt: CNTNEWS-1}
  - {simopt: DYNAMNEWS-1, held_out: true}
  - {simopt: FIXEDSAN-1}
  - {simopt: IRONORECONT-1}
  - {simopt: MM1-1, held_out: true}
  - {simopt: PARAMESTI-1}
  - {simopt: SAN-1}
  - {simopt: SSCONT-1, held_out: true}
