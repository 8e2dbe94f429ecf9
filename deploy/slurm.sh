#!/bin/bash
# sbatch deploy/slurm.sh CAMPAIGN.yaml RUN_DIRECTORY
# Submit from an active environment that all nodes see. Requeued or resubmitted, it resumes.
#SBATCH --job-name=orchestrator
#SBATCH --nodes=4
#SBATCH --ntasks-per-node=1
#SBATCH --time=24:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --signal=B:USR1@900
# Exclusive, because symmetric-run ends by stopping every Ray process of yours on each node.
#SBATCH --exclusive
#SBATCH --mem=0
set -euo pipefail

campaign=$(realpath "${1:?give the campaign file}")
out=$(realpath -m "${2:?give a run directory on a shared, lasting disk}")
nodes=$(scontrol show hostnames "$SLURM_JOB_NODELIST")
address="${nodes%%$'\n'*}:6379"
orchestrator check "$campaign"

RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0
# Simulators keep your priority, and one that fills the memory costs only its own job.
export RAY_worker_niceness=0 RAY_memory_monitor_refresh_ms=0
# A node outlives a cut of twelve minutes.
export RAY_health_check_failure_threshold=250 RAY_gcs_rpc_server_reconnect_timeout_s=1200
# Loading Python from a shared disk can take minutes.
export RAY_SYMMETRIC_RUN_CLUSTER_WAIT_TIMEOUT=${RAY_SYMMETRIC_RUN_CLUSTER_WAIT_TIMEOUT:-900}

# MPI takes its slots from these. A simulator is to see its own node, with a slot for each CPU.
# shellcheck disable=SC2016
on_own_node='
export SLURM_NODELIST=$SLURMD_NODENAME SLURM_JOB_NODELIST=$SLURMD_NODENAME
export SLURM_NNODES=1 SLURM_JOB_NUM_NODES=1 SLURM_CPUS_PER_TASK=1
for name in TASKS_PER_NODE NTASKS_PER_NODE NTASKS NPROCS JOB_CPUS_PER_NODE; do
  export "SLURM_$name=$SLURM_CPUS_ON_NODE"
done
# An srun in a simulator shares the CPUs and memory that this step holds, or it would wait for ever.
export SLURM_OVERLAP=1
# Ray opens more files than the usual limit allows.
ulimit -n 65536 2>/dev/null || ulimit -n "$(ulimit -Hn)"
exec "$@"'

# Fifteen minutes before the limit, let running jobs finish and start no more.
trap 'orchestrator stop "$out"' USR1

# symmetric-run exits 0 even when Ray fails to start, so the driver records its own exit code.
code_file="$out.exit-$SLURM_JOB_ID"
mkdir -p "$(dirname "$out")"
rm -f "$code_file"
# shellcheck disable=SC2016
srun --cpu-bind=none bash -c "$on_own_node" node \
  ray symmetric-run --address "$address" --min-nodes "$SLURM_JOB_NUM_NODES" -- \
  bash -c 'orchestrator run "$1" --out "$2" --address "$3"; echo $? >"$4"' \
  driver "$campaign" "$out" "$address" "$code_file" &
step=$!
while kill -0 "$step" 2>/dev/null; do wait "$step" || true; done

if [[ ! -f $code_file ]]; then
  echo "Ray did not start, or the driver was killed; submit again to resume" >&2
  exit 1
fi
code=$(<"$code_file")
rm "$code_file"
exit "$code"
