# Simulators from the fields that use noisy optimisers, at their own budgets. Needs the extra 'field'.
study: field
seeds: 8
post_replications: 500
tolerances: [1e-1]
variants:
  - {name: STARS}
  - {name: STARS with seeds, seeded: true}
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
