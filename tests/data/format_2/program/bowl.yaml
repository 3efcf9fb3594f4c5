command: [sh, bowl.sh, "{a}", "{b}", "{seed}"]
variables:
  a: {start: 3, low: -5, high: 5}
  b: {start: -2}
budget: 200
workers: 2
rng: 1
