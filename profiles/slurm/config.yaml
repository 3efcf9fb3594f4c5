# snakemake --profile profiles/slurm
executor: slurm
jobs: 100
local-cores: 2
retries: 2
latency-wait: 60
# Starting a job costs about ten seconds, so pack about ten minutes of runs into each.
config:
  - job_seconds=600
# sacct needs an accounting database, and squeue does not.
slurm-status-command: squeue
# Your account and partition go here, or on the command line:
#   --default-resources slurm_account=NAME slurm_partition=NAME
