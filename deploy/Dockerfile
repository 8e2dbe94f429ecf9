# From the checkout's root:  docker build -f deploy/Dockerfile -t oracle-orchestrator .
FROM python:3.11-slim-bookworm

# Your simulators go here. KubeRay's health checks use wget.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ngspice wget \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml constraints.txt README.md LICENSE /source/
COPY orchestrator /source/orchestrator
COPY oracles /source/oracles
RUN pip install --no-cache-dir -c /source/constraints.txt /source

COPY examples/amplifier /campaign
RUN useradd --create-home --uid 1000 ray && install -d -o ray /runs
# Simulators keep their priority, and one that fills the memory costs only its own job.
ENV RAY_worker_niceness=0 RAY_memory_monitor_refresh_ms=0
# A node outlives a cut of twelve minutes.
ENV RAY_health_check_failure_threshold=250 RAY_gcs_rpc_server_reconnect_timeout_s=1200
USER 1000
WORKDIR /home/ray

# Mount a volume on /runs. A restarted container resumes from it.
CMD ["orchestrator", "run", "/campaign/campaign.yaml", "--out", "/runs/campaign"]
