# An autoscaling cluster on AWS. Paths are relative to the checkout's root. See docs/clusters.md.
cluster_name: orchestrator
max_workers: 12
idle_timeout_minutes: 10

provider:
  type: aws
  region: us-west-2
  cache_stopped_nodes: true     # `ray down` stops the head, and its disk keeps ~/runs

auth:
  ssh_user: ubuntu

head_node_type: driver
available_node_types:
  driver:
    resources: {CPU: 0}         # keeps simulators off the node that fits the model
    node_config:
      InstanceType: m6i.xlarge
      ImageId: UBUNTU_24_04_AMI
      BlockDeviceMappings:
        - {DeviceName: /dev/sda1, Ebs: {VolumeSize: 200, DeleteOnTermination: false}}
  solver:
    min_workers: 0
    max_workers: 10
    resources: {}
    node_config:
      InstanceType: c6i.4xlarge
      ImageId: UBUNTU_24_04_AMI
      BlockDeviceMappings: [{DeviceName: /dev/sda1, Ebs: {VolumeSize: 100}}]
      InstanceMarketOptions: {MarketType: spot}
  licensed:
    min_workers: 0
    max_workers: 2
    resources: {spice_licence: 4}   # for oracles with resources: {spice_licence: 1}
    node_config:
      InstanceType: c6i.2xlarge
      ImageId: UBUNTU_24_04_AMI
      BlockDeviceMappings: [{DeviceName: /dev/sda1, Ebs: {VolumeSize: 100}}]

file_mounts:
  ~/campaign: examples/amplifier
  ~/oracle-orchestrator: dist             # from `make wheel`
  ~/.ray/auth_token: ~/.ray/auth_token    # from `ray get-auth-token --generate`
rsync_exclude: ["**/runs", "**/__pycache__"]
rsync_filter: []

setup_commands:
  - sudo apt-get update && sudo apt-get install -y python3-venv ngspice
  - test -d ~/venv || python3 -m venv ~/venv
  # `ray submit` runs the first python on the PATH of an interactive shell.
  - grep -q venv/bin ~/.bashrc || echo 'export PATH=~/venv/bin:$PATH' >> ~/.bashrc
head_setup_commands:
  # The second install replaces a wheel that was rebuilt under the same version.
  - >-
    cd ~/oracle-orchestrator && wheel=$(ls -t *.whl | head -n 1) &&
    ~/venv/bin/pip install -c constraints.txt "$wheel" &&
    ~/venv/bin/pip install --force-reinstall --no-deps "$wheel"
  - ~/venv/bin/pip install boto3
worker_setup_commands:
  - ~/venv/bin/pip install -c ~/oracle-orchestrator/constraints.txt "ray[default]"

# docs/clusters.md explains the settings, under "What Ray must be told".
head_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536 || ulimit -n "$(ulimit -Hn)";
    export RAY_worker_niceness=0 RAY_memory_monitor_refresh_ms=0 RAY_AUTH_MODE=token
    RAY_health_check_failure_threshold=250 RAY_gcs_rpc_server_reconnect_timeout_s=1200
    RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL=minor;
    ray start --head --port=6379 --disable-usage-stats --autoscaling-config=~/ray_bootstrap_config.yaml
worker_start_ray_commands:
  - ray stop
  - >-
    ulimit -n 65536 || ulimit -n "$(ulimit -Hn)";
    export RAY_worker_niceness=0 RAY_memory_monitor_refresh_ms=0 RAY_AUTH_MODE=token
    RAY_health_check_failure_threshold=250 RAY_gcs_rpc_server_reconnect_timeout_s=1200
    RAY_DEFAULT_PYTHON_VERSION_MATCH_LEVEL=minor;
    ray start --address=$RAY_HEAD_IP:6379 --disable-usage-stats
