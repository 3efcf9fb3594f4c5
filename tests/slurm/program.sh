#!/bin/sh
# A simulator for `stars run` under srun. It works only as a job step, beside another.
here=$(dirname "$0")
echo "${SLURM_STEP_ID:?}" >>"$here/steps"
until [ "$(wc -l <"$here/steps")" -ge 2 ]; do sleep 0.1; done
if [ "$SLURM_STEP_ID" = 4 ]; then
    echo $$ >"$here/hung"
    exec sleep 1000
fi
awk -v x="$1" -v seed="$2" 'BEGIN { print (x - 1)^2 + seed % 10 / 1000 }'
