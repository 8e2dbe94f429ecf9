#!/usr/bin/env bash
# Runs the `ray submit` and `ray job submit` commands of docs/clusters.md, as they stand there,
# against a head node on loopback. Needs root, sshd, rsync and ngspice.
# Usage: submit.sh EMPTY_DIRECTORY
set -euo pipefail

if [[ ${2:-} != isolated ]]; then
  # No network but loopback, and a process table of its own, because `ray stop` kills by name.
  exec unshare --net --uts --pid --fork --kill-child --mount-proc bash "$0" "$1" isolated
fi
ip link set lo up
hostname localhost
checkout=$(realpath "$(dirname "$0")/../..")
work=$(realpath "$1")
laptop=$work/laptop head=$work/head
mkdir -p "$laptop"/{.ssh,dist,examples} "$head"
mount -t tmpfs none /run
mkdir /run/sshd /run/ray
export HOME=$laptop RAY_USAGE_STATS_ENABLED=0 RAY_TMPDIR=/run/ray TMPDIR=/run/ray
cd "$laptop"
cp -r "$checkout/deploy" .
cp -r "$checkout/examples/amplifier" examples/
sed -i 's/^budget: .*/budget: {cost: 75}/' examples/amplifier/campaign.yaml

ssh-keygen -q -t ed25519 -N '' -f .ssh/id_ed25519
ssh-keygen -q -t ed25519 -N '' -f "$work/host_key"
echo "export PATH='$PATH'" | tee "$head/.bashrc" >"$head/.profile"
/usr/sbin/sshd -f /dev/null -h "$work/host_key" -o ListenAddress=127.0.0.1 -o StrictModes=no \
  -o PidFile=none -o "AuthorizedKeysFile=$laptop/.ssh/id_ed25519.pub" \
  -o "SetEnv=HOME=$head RAY_TMPDIR=/run/ray RAY_USAGE_STATS_ENABLED=0"

# The user's edits, and no set-up: the "host" shares this environment, and has no network.
python - <<'PYTHON'
import os, yaml
with open("deploy/on-premises.yaml") as file:
    cluster = yaml.safe_load(file)
cluster["provider"] |= {"head_ip": "127.0.0.1", "worker_ips": []}
cluster["auth"] = {"ssh_user": "root", "ssh_private_key": os.path.abspath(".ssh/id_ed25519")}
cluster["setup_commands"] = []
with open("deploy/on-premises.yaml", "w") as file:
    yaml.safe_dump(cluster, file)
PYTHON

documented() {
  awk -v mark="<!-- run: $1 -->" '$0 == mark {found = 1; getline; next}
    found && /^```/ {exit} found' "$checkout/docs/clusters.md" | grep . >"$work/$1.sh"
  bash -eux "$work/$1.sh"
}

documented up
documented submit
documented fetch
orchestrator front runs/amplifier --json >"$work/submit-front.json"

echo '* edited on the laptop only' >>examples/amplifier/circuit.inc
if grep -v rsync-up "$work/submit.sh" | bash -e >"$work/stale.log" 2>&1; then
  echo "a stale campaign ran" >&2
  exit 1
fi

sed "s|/data/runs|$work/data|" "$checkout/docs/clusters.md" >"$work/clusters.md"
mkdir "$work/docs"
mv "$work/clusters.md" "$work/docs"
checkout=$work
documented job
orchestrator front "$work/data/amplifier" --json >"$work/job-front.json"
if sed 's| --out [^ ]*||' "$work/job.sh" | bash -e >"$work/evictable.log" 2>&1; then
  echo "a run was stored in the job's working directory" >&2
  exit 1
fi
