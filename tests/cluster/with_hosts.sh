#!/usr/bin/env bash
# Runs a command on a "laptop" beside the ssh hosts head, w1 and w2. Needs root.
# Usage: with_hosts.sh EMPTY_DIRECTORY COMMAND...
#
# The hosts have the addresses 10.77.0.10 to 10.77.0.12, and there is no route out. Each has its own
# network, name, processes, /tmp and home, which is DIRECTORY/HOST/home. They share the read-only
# folders in SHARE, and /mnt, which is DIRECTORY/world. `ip link set to-HOST down` pulls a cable.
set -euo pipefail
self=$(realpath "$0")

if [[ $1 == --host ]]; then
  name=$2 site=$3
  hostname "$name"
  mount -t tmpfs -o mode=755 none /run
  for folder in $SHARE; do mkdir -p "/run/kept$folder" && mount --bind -o ro "$folder" "/run/kept$folder"; done
  for folder in /dev/shm /home; do mount -t tmpfs -o mode=755 none "$folder"; done
  chmod 1777 /dev/shm
  mkdir /run/sshd /home/sim
  cp "$site/host_key" /run/
  mount --bind "$site/world" /mnt
  mount --bind "$site/$name/home" /home/sim
  mount --bind "$site/$name/tmp" /tmp
  mount -t tmpfs -o mode=755 none /root
  for folder in $SHARE; do # A folder that the hosts' user may not enter is hidden.
    while [[ $folder != / ]]; do
      folder=$(dirname "$folder")
      if [[ -d $folder && $(stat -c %A "$folder") == *- ]]; then mount -t tmpfs -o mode=755 none "$folder"; fi
    done
  done
  for folder in $SHARE; do mkdir -p "$folder" && mount --bind -o ro "/run/kept$folder" "$folder"; done
  cd /
  /usr/sbin/sshd -f /dev/null -h /run/host_key -o StrictModes=no -o PidFile=none -o UseDNS=no \
    -o "SetEnv=RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled"
  while :; do sleep 3600 & wait; done # As process 1, this reaps orphans.
fi

if [[ $1 != --isolated ]]; then
  exec unshare --net --uts --pid --fork --kill-child --mount-proc bash "$self" --isolated "$@"
fi
site=$(realpath "$2")
shift 2
hostname laptop
ip link set lo up
mount -t tmpfs none /run
mkdir -p /run/netns "$site"/{etc,world,laptop/.ssh}
chmod 1777 "$site/world"
ssh-keygen -q -t ed25519 -N '' -f "$site/host_key"
ssh-keygen -q -t ed25519 -N '' -f "$site/laptop/.ssh/id_ed25519"
cat >"$site/laptop/.ssh/config" <<END
User sim
StrictHostKeyChecking no
UserKnownHostsFile /dev/null
LogLevel ERROR
ConnectTimeout 10
END
{ sed "/^root:/s#:/root:#:$site/laptop:#" /etc/passwd && echo 'sim:*:4242:4242::/home/sim:/bin/bash'; } >"$site/etc/passwd"
{ cat /etc/group && echo 'sim:x:4242:'; } >"$site/etc/group"
printf '%s\n' '127.0.0.1 localhost' '10.77.0.1 laptop' '10.77.0.10 head' '10.77.0.11 w1' '10.77.0.12 w2' >"$site/etc/hosts"
: >"$site/etc/resolv.conf"
for file in passwd group hosts resolv.conf; do mount --bind "$site/etc/$file" "/etc/$file"; done

ip link add switch type bridge
ip address add 10.77.0.1/24 dev switch
ip link set switch up
number=10
for name in head w1 w2; do
  mkdir -p "$site/$name"/{home/.ssh,tmp}
  chmod 1777 "$site/$name/tmp"
  cp "$site/laptop/.ssh/id_ed25519.pub" "$site/$name/home/.ssh/authorized_keys"
  # shellcheck disable=SC2016
  echo 'export PATH=~/venv/bin:$PATH' | tee "$site/$name/home/.bashrc" >"$site/$name/home/.profile"
  chown -hR 4242:4242 "$site/$name/home"
  ip netns add "$name"
  ip link add "to-$name" type veth peer name eth0 netns "$name"
  ip link set "to-$name" master switch up
  ip -n "$name" address add "10.77.0.$((number++))/24" dev eth0
  for link in eth0 lo; do ip -n "$name" link set "$link" up; done
  nsenter --net="/run/netns/$name" unshare --uts --ipc --pid --fork --kill-child --mount-proc \
    bash "$self" --host "$name" "$site" &
done

export HOME=$site/laptop TMPDIR=/run RAY_TMPDIR=/run RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=disabled
for name in head w1 w2; do
  for _ in {1..100}; do if ssh "$name" true 2>/dev/null; then break; fi; sleep 0.3; done
done
# Ray keeps its ssh connections and its list of hosts in /tmp, where another site would find them.
here=$PWD
for folder in $SHARE "$site"; do mkdir -p "/run/kept$folder" && mount --bind "$folder" "/run/kept$folder"; done
mount -t tmpfs none /tmp
for folder in $SHARE "$site"; do mkdir -p "$folder" && mount --bind "/run/kept$folder" "$folder"; done
cd "$here"
"$@"
