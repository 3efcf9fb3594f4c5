# snakemake --profile profiles/slurm
__use_yte__: true
__definitions__:
  - import os
executor: slurm
jobs: 100
local-cores: 2
retries: 2
latency-wait: 60
# The plugin would wait for ever for a preempted job that is not queued again.
slurm-requeue: true
# A job that runs out of time keeps the run files that it finished.
keep-incomplete: true
rerun-incomplete: true
show-failed-logs: true
# Starting a job costs about ten seconds, so pack up to ten minutes of runs into each.
config:
  - job_seconds=600
# sacct knows why a job failed, also long after, but it needs an accounting database.
?if os.system("sacct --noheader --allocations --starttime now >/dev/null 2>&1") == 0:
  slurm-status-command: sacct
?else:
  slurm-status-command: squeue
# Your account and partition go here, or on the command line:
#   --default-resources slurm_account=NAME slurm_partition=NAME
