# Hosts that you reach by ssh. Each needs the same Python (3.11 to 3.13), rsync and your simulators.
# Paths are relative to the checkout's root. See docs/clusters.md.
cluster_name: orchestrator

provider:
  type: local
  head_ip: HEAD_HOST
  worker_ips: [WORKER_HOST, ANOTHER_WORKER_HOST]

auth:
  ssh_user: USER
  ssh_private_key: ~/.ssh/id_ed25519

file_mounts:
  ~/campaign: examples/amplifier
  ~/oracle-orchestrator: dist             # from `make wheel`
  ~/.ray/auth_token: ~/.ray/auth_token    # from `ray get-auth-token --generate`
rsync_exclude: ["**/runs", "**/__pycache__"]
rsync_filter: []                          # also send what .gitignore lists

setup_commands:
  - test -d ~/venv || python3 -m venv ~/venv
  # `ray submit` runs the first python on the PATH of an interactive shell.
  - grep -q venv/bin ~/.bashrc || echo 'export PATH=~/venv/bin:$PATH' >> ~/.bashrc
head_setup_commands:
  # The second install replaces a wheel that was rebuilt under the same version.
  - >-
    cd ~/oracle-orchestrator && wheel=$(ls -t *.whl | head -n 1) &&
    ~/venv/bin/pip install -c constraints.txt "$wheel" &&
    ~/venv/bin/pip install --force-reinstall --no-deps "$wheel"
worker_setup_commands:
  - ~/venv/bin/pip install -c ~/oracle-orchestrator/constraints.txt "ray[default]"

# docs/clusters.md explains the settings, under "What Ray must be told".
# This provider has no worker types. A host that has a licence or a rig says so in its own
# ~/resources.json, such as {"spice_licence": 2}.
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536 || ulimit -n "$(ulimit -Hn)";
    export RAY_worker_niceness=0 RAY_memory_monitor_refresh_ms=0 RAY_AUTH_MODE=token
    RAY_health_check_failure_threshold=250 RAY_gcs_rpc_server_reconnect_timeout_s=1200
    RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL=minor;
    RAY_enable_autoscaler_v2=0 ray start --head --port=6379 --disable-usage-stats
    --autoscaling-config=~/ray_bootstrap_config.yaml
    --resources="$(cat ~/resources.json 2>/dev/null || echo {})"
worker_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536 || ulimit -n "$(ulimit -Hn)";
    export RAY_worker_niceness=0 RAY_memory_monitor_refresh_ms=0 RAY_AUTH_MODE=token
    RAY_health_check_failure_threshold=250 RAY_gcs_rpc_server_reconnect_timeout_s=1200
    RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL=minor;
    ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
    --resources="$(cat ~/resources.json 2>/dev/null || echo {})"
