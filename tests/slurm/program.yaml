command: [srun, --exact, --nodes=1, --ntasks=1, ./program.sh, "{x}", "{seed}"]
variables:
  x: 3
budget: 12
timeout: 8
algorithm: paper
samples: 2
fd_step: 0.1
