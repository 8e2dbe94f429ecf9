#!/usr/bin/env bash
# Submits deploy/slurm.sh to a Slurm of one node with 8 CPUs, which has no network but loopback.
# Usage, as root, in a folder that holds campaign.yaml: slurm.sh
set -euo pipefail

if [[ ${1:-} != isolated ]]; then
  # A process table of its own ends the daemons, and keeps `ray stop` from other tests' Ray.
  exec unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" isolated
fi
ip link set lo up
ip address add 127.0.0.9/8 dev lo  # names resolve only on a host with a second address
hostname localhost
mount -t tmpfs none /run
state=/run/slurm-test
mkdir -p "$state"/{controller,node,home} /run/munge /run/ray
echo '{}' >"$state/home/ray_bootstrap_config.yaml"
export HOME=$state/home RAY_TMPDIR=/run/ray SLURM_CONF=$state/slurm.conf PATH=$PATH:/usr/sbin

mungekey --create --keyfile "$state/key"
munged --force --key-file "$state/key" --log-file "$state/munge.log" --seed-file "$state/seed"
printf '%s\n' >"$SLURM_CONF" \
  ClusterName=one "SlurmctldHost=localhost(127.0.0.1)" SlurmUser=root \
  "StateSaveLocation=$state/controller" "SlurmdSpoolDir=$state/node" \
  ProctrackType=proctrack/linuxproc SlurmdParameters=config_overrides \
  "NodeName=localhost NodeAddr=127.0.0.1 CPUs=8" "PartitionName=all Nodes=ALL Default=YES"
slurmctld
slurmd
timeout 60 bash -c 'until sinfo --noheader --format %t | grep -qx idle; do sleep 0.5; done'

sbatch --wait --nodes 1 --output job.log "$(dirname "$0")/../../deploy/slurm.sh" campaign.yaml run
