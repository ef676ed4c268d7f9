# The driver, for the cluster in cluster.yaml. If its pod dies, the next one resumes the run.
apiVersion: batch/v1
kind: Job
metadata:
  name: dnrm-fit
spec:
  backoffLimit: 10
  podFailurePolicy:
    rules:
      - action: Ignore  # an eviction does not count as a failure
        onPodConditions:
          - {type: DisruptionTarget, status: "True"}
  template:
    spec:
      restartPolicy: Never
      terminationGracePeriodSeconds: 300  # time for the checkpoint that SIGTERM asks for
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
      containers:
        - name: driver
          image: dnrm:0.2.0
          env:
            - {name: INPUT, value: "s3://my-bucket/speeches/*.parquet"}
            - {name: STORE, value: "s3://my-bucket/run.zarr"}
          envFrom:
            - secretRef: {name: dnrm-storage}
          command: [sh, -c]
          args:
            - |
              set -- --scheduler tls://dnrm-scheduler:8786 \
                --tls-ca-file /tls/ca.crt --tls-cert /tls/tls.crt --tls-key /tls/tls.key
              if python -c 'import sys, dnrm; dnrm.open(sys.argv[1])' "$STORE" 2>/dev/null; then
                exec dnrm resume "$STORE" "$@"
              fi
              exec dnrm fit "$INPUT" -o "$STORE" "$@"
          resources:
            requests: {cpu: "1", memory: 4Gi}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: dnrm-tls}
