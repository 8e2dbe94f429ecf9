#!/usr/bin/env bash
# Runs a command beside a Slurm of one node with 8 CPUs, which has no network but loopback.
# Jobs in the partition `urgent` pre-empt all others; those in `gentle` get a signal first.
# `brief` allows five minutes. Usage, as root: with_slurm.sh COMMAND...
set -euo pipefail

if [[ ${1:-} != --isolated ]]; then
  # A process table of its own ends the daemons, and keeps `ray stop` from other tests' Ray.
  exec unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" --isolated "$@"
fi
shift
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
  ProctrackType=proctrack/linuxproc SlurmdParameters=config_overrides MessageTimeout=3 \
  SelectType=select/cons_tres SelectTypeParameters=CR_CPU SchedulerParameters=batch_sched_delay=0 \
  PreemptType=preempt/partition_prio PreemptMode=CANCEL \
  "NodeName=localhost NodeAddr=127.0.0.1 CPUs=8" \
  "PartitionName=all Nodes=ALL Default=YES" "PartitionName=urgent Nodes=ALL PriorityTier=2" \
  "PartitionName=brief Nodes=ALL MaxTime=5" "PartitionName=gentle Nodes=ALL GraceTime=60"
slurmctld
slurmd
timeout 60 bash -c 'until sinfo --noheader --format %t | grep -qx idle; do sleep 0.5; done'

"$@"
