# Simulators from the fields that use noisy optimisers, at their own budgets. Needs the extra 'field'.
study: field
seeds: 8
post_replications: 500
tolerances: [1e-1]
variants:
  - {name: STARS}
  - {name: STARS with seeds, seeded: true}
# Read from `stored`, unless `recompute` names them. Steps are the best of a pilot (docs/studies.md).
stored: results/reference/field
peers:
  - {name: CMA-ES, peer: cma-es, first_step: 0.1, noise_handler: false, diagonal_above: 100}
  - {name: CMA-ES with seeds, peer: cma-es, first_step: 0.3, seeded: true, diagonal_above: 100}
  - name: Large CMA-ES
    peer: cma-es
    population_factor: 5
    first_step: 0.3
    noise_handler: false
    diagonal_above: 100
  - name: Large CMA-ES with seeds
    peer: cma-es
    population_factor: 5
    first_step: 0.3
    seeded: true
    diagonal_above: 100
  - {name: ARS, peer: ars, step: 0.3, perturbation: 0.1}
  - {name: Bold ARS, peer: ars, step: 1, perturbation: 0.3}
  - {name: ARS with seeds, peer: ars, step: 0.3, perturbation: 0.3, seeded: true}
  - {name: SPSA, peer: plain-spsa, first_step: 0.03, perturbation: 0.2}
  - {name: SPSA with seeds, peer: plain-spsa, first_step: 0.03, perturbation: 0.2, seeded: true}
  - {name: PyBADS, peer: pybads, most_evaluations: 500, seeds_at: {own: 5}}
  - {name: TPE, peer: tpe, most_evaluations: 1000, seeds_at: {own: 5}}
# Of each kind that has several simulators, the one with the most variables is held out.
problems:
  - cart-pole
  - pendulum
  - {name: acrobot, held_out: true}
  - regression-net
  - softmax
  - {name: autoencoder, held_out: true}
  - drift-diffusion
  - {name: psychometric, held_out: true}
  - epidemic
  - {name: stock-market, held_out: true}
  - laser
  - {name: beamline, held_out: true}
  - game-engine
  - vqe
  - pid-gains
