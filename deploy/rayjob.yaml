# kubectl apply -f deploy/rayjob.yaml, with the image of deploy/Dockerfile. Needs KubeRay 1.5.1+,
# which puts `ulimit -n 65536` before `ray start` by itself.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: orchestrator-runs
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 20Gi}
---
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: orchestrator
spec:
  entrypoint: orchestrator run /campaign/campaign.yaml --out /runs/campaign
  backoffLimit: 5                 # each retry gets a new cluster, and resumes from the volume
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions: {mode: token}
    enableInTreeAutoscaling: true
    autoscalerOptions: {version: v2}
    headGroupSpec:
      rayStartParams: {num-cpus: "0", disable-usage-stats: "true"}
      template:
        spec:
          securityContext: {fsGroup: 1000}
          containers:
            - name: head
              image: oracle-orchestrator:latest
              resources:
                requests: {cpu: "2", memory: 6Gi}
                limits: {memory: 6Gi}
              env: &settings      # docs/clusters.md explains these, under "What Ray must be told".
                - {name: RAY_worker_niceness, value: "0"}
                - {name: RAY_memory_monitor_refresh_ms, value: "0"}
                - {name: RAY_health_check_failure_threshold, value: "250"}
                - {name: RAY_gcs_rpc_server_reconnect_timeout_s, value: "1200"}
              volumeMounts: [{name: runs, mountPath: /runs}]
          volumes:
            - name: runs
              persistentVolumeClaim: {claimName: orchestrator-runs}
    workerGroupSpecs:
      - groupName: licensed
        replicas: 1
        minReplicas: 0
        maxReplicas: 8
        rayStartParams:
          resources: '"{\"spice_licence\": 4}"'
        template:
          spec:
            containers:
              - name: worker
                image: oracle-orchestrator:latest
                env: *settings
                resources:
                  requests: {cpu: "4", memory: 4Gi}
                  limits: {cpu: "4", memory: 4Gi}
