#!/usr/bin/env bash
# Runs a small study on a private one-node SLURM and compares it with a local run.
# The cluster lives in its own mount, network, host name and process namespaces: it cannot see or
# touch a SLURM on this machine, and all its processes end with this script.
set -euo pipefail
bin=$(cd "$1" && pwd)
here=$(cd "$(dirname "$0")" && pwd)
export PATH="$bin:$PATH:/usr/sbin:/sbin"

if [ "${2:-}" != inside ]; then
    for tool in slurmctld slurmd sbatch munged ip unshare; do
        command -v "$tool" >/dev/null ||
            { echo "$tool is missing. On Debian: apt-get install slurm-wlm munge iproute2" >&2; exit 1; }
    done
    as_root=()
    [ "$(id -u)" = 0 ] || as_root=(sudo)
    limit=${SLURM_TEST_SECONDS:-600}
    notes=$(mktemp -d)
    trap 'rm -rf "$notes"' EXIT
    echo "entering the namespaces" >"$notes/stage"
    status=0
    # unshare ignores SIGTERM while its child lives.
    "${as_root[@]}" timeout --kill-after=1 "$limit" \
        unshare --mount --net --uts --pid --fork --kill-child --mount-proc \
        bash "$here/run.sh" "$bin" inside "$notes/stage" || status=$?
    if [ "$status" != 0 ] && [ "$SECONDS" -ge "$limit" ]; then
        echo "Timed out after $limit s while $(cat "$notes/stage"). Raise SLURM_TEST_SECONDS on a busy machine." >&2
    fi
    exit "$status"
fi

stage_file=$3
stage() { echo "$1" >"$stage_file"; }
stage "starting the cluster"

unset "${!SLURM_@}" "${!SBATCH_@}" 2>/dev/null || true
export PYTHONDONTWRITEBYTECODE=1
work=$(mktemp -d)
trap 'status=$?; [ $status = 0 ] || tail -n 30 "$work"/*.log; rm -rf "$work"' EXIT

hostname node
ip link set lo up
# Without a second address, getaddrinfo takes the machine to have no IPv4.
ip address add 127.0.0.2/8 dev lo
echo "127.0.0.1 localhost node" >"$work/hosts"
mount --bind "$work/hosts" /etc/hosts
for folder in /etc/slurm /etc/munge /run; do mount -t tmpfs -o mode=755 tmpfs "$folder"; done
mkdir /run/munge /run/slurm-state /run/slurm-spool

cat >/etc/slurm/slurm.conf <<CONF
ClusterName=test
SlurmctldHost=node(127.0.0.1)
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
StateSaveLocation=/run/slurm-state
SlurmdSpoolDir=/run/slurm-spool
SlurmctldPidFile=/run/slurmctld.pid
SlurmdPidFile=/run/slurmd.pid
JobCompType=jobcomp/filetxt
JobCompLoc=$work/jobs.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU_Memory
SlurmdParameters=config_overrides
NodeName=node NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=debug Nodes=node Default=YES State=UP
CONF
(umask 077 && head -c 128 /dev/urandom >/etc/munge/munge.key)
munged --force --log-file="$work/munge.log" --seed-file=/run/munge/seed
slurmctld -D >"$work/slurmctld.log" 2>&1 &
slurmd -D >"$work/slurmd.log" 2>&1 &
for _ in $(seq 60); do
    [ "$(sinfo --noheader --format=%t 2>/dev/null)" = idle ] && break
    sleep 1
done

stage "running the study locally"
for place in local cluster; do python -m stars.cli init "$work/$place" >/dev/null; done
(cd "$work/local" && snakemake results/slurm/runs.csv --cores 2 --quiet all --configfile "$here/study.yaml")
cd "$work/cluster"
on_cluster() {
    snakemake "$@" --profile profiles/slurm --configfile "$here/study.yaml" --config job_seconds=1 \
        --default-resources slurm_partition=debug --slurm-init-seconds-before-status-checks 5
}
stage "running the study on the cluster"
on_cluster

completed=$(grep -c JobState=COMPLETED "$work/jobs.log")
packed=$(find results/slurm/logs/run -name '*.log' | wc -l)
if [ "$completed" -lt 2 ] || [ "$completed" != "$packed" ]; then
    echo "SLURM ran $completed jobs; expected the $packed jobs of runs, and no others." >&2
    exit 1
fi
cmp "$work"/{local,cluster}/results/slurm/runs.csv

# To a node every job looks forced. It must redo the file that the user forces, and no other.
inodes() { find results/runs -name '*.npz' -printf '%p %i\n' | sort; }
inodes >"$work/before"
forced=$(head -n 1 "$work/before" | cut -d ' ' -f 1)
stage "forcing one run file on the cluster"
on_cluster --force "$forced"
redone=$(inodes | comm -13 "$work/before" - | cut -d ' ' -f 1)
[ "$redone" = "$forced" ] || { echo "Forcing $forced redid: ${redone:-nothing}" >&2; exit 1; }
echo "$completed SLURM jobs gave the same runs.csv as the local run."

# With srun in front of its command, `stars run` makes each evaluation a step of the allocation.
mkdir "$work/program"
cd "$work/program"
cp "$here"/program.{sh,yaml} .
stage "running stars run under srun"
salloc --ntasks=2 --mem-per-cpu=100 bash -ec '
    python -m stars.cli run program.yaml --workers 2
    if kill -0 "$(cat hung)" 2>/dev/null; then echo "The step that timed out still runs." >&2; exit 1; fi'
python - <<'CHECK'
import json, pathlib
answer = json.loads(pathlib.Path("program-results/result.json").read_text())
steps = set(pathlib.Path("steps").read_text().split())
assert (answer["nfev"], answer["nbad"], len(steps)) == (12, 1, 12) and answer["gain"] > 2, answer
CHECK
echo "stars run spread 12 evaluations over the allocation, and ended the one that hung."
