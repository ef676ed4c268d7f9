# Runs a workflow every night. docs/workflows.md says how to apply it.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: dnrm-workflow
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 20Gi
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: dnrm-workflow
data:
  workflow.toml: |
    [input]
    paths = ["/data/inbox/*.csv"]
    text = "text"
    time = "date"
    id = "id"
    epoch = "month"

    [update]
    keep = 7

    [cluster]
    workers = 2

    [output]
    store = "/data/run.zarr"
    report = "/data/report.html"
    summary = "/data/summary.json"
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: dnrm-workflow
spec:
  schedule: "0 3 * * *"
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 3600
  jobTemplate:
    spec:
      backoffLimit: 2  # a retry goes on from the last checkpoint
      podFailurePolicy:
        rules:
          - action: FailJob  # bad input does not get better by trying again
            onExitCodes: {operator: In, values: [2]}
      template:
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          terminationGracePeriodSeconds: 120  # time to finish the sweep and save it
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
            fsGroup: 1000
          containers:
            - name: dnrm
              image: dnrm:0.2.0  # built from deploy/docker/Dockerfile
              command: [dnrm, run, /etc/dnrm/workflow.toml]
              env:
                - {name: XDG_CACHE_HOME, value: /data/cache}  # keeps the compiled kernels between jobs
              resources:
                requests: {cpu: "2", memory: 4Gi}
                limits: {memory: 4Gi}
              securityContext:
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
              volumeMounts:
                - {name: data, mountPath: /data}
                - {name: workflow, mountPath: /etc/dnrm, readOnly: true}
          volumes:
            - name: data
              persistentVolumeClaim: {claimName: dnrm-workflow}
            - name: workflow
              configMap: {name: dnrm-workflow}
