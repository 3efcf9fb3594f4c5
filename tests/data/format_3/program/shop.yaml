command: [sh, shop.sh, "{n}", "{b}", "{seed}"]
variables:
  n: {start: 9, low: 1, high: 20, integer: true}
  b: {start: 0}
outputs:
  cost:
  wait: {high: 2.5}
  load:
objective: cost
constraints:
  - {terms: {n: 1, b: 1}, high: 12}
budget: 120
workers: 2
rng: 1
