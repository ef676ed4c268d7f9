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
      - action: FailJob  # bad input does not get better by trying again
        onExitCodes: {operator: In, values: [2]}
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
              python - "$STORE" <<'END'
              import sys, dnrm
              try:
                  dnrm.open(sys.argv[1])
              except dnrm.StoreError as error:
                  print(error, file=sys.stderr)
                  sys.exit(3)
              END
              case $? in
                0) exec dnrm resume "$STORE" "$@" ;;
                3) exec dnrm fit "$INPUT" -o "$STORE" "$@" ;;
                *) exit 1 ;;  # the storage is out of reach, so the next pod asks again
              esac
          resources:
            requests: {cpu: "1", memory: 4Gi}
          volumeMounts:
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes:
        - name: tls
          secret: {secretName: dnrm-tls}
