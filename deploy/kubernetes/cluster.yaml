# A cluster for the Dask operator. It needs:
# - the image from deploy/docker, in a registry that the nodes can pull from;
# - the secret dnrm-tls, with ca.crt, tls.crt and tls.key;
# - the secret dnrm-storage, with AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and, off AWS, AWS_ENDPOINT_URL.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: dnrm
spec:
  scheduler:
    spec:
      securityContext: &user
        runAsNonRoot: true
        runAsUser: 1000
      automountServiceAccountToken: false
      containers:
        - name: scheduler
          image: dnrm:0.2.0
          args:
            - dask
            - scheduler
            - --protocol=tls
            - --port=8786
            - --scheduler-file=/tmp/scheduler.json
            - --no-dashboard
            - --dashboard-address=127.0.0.1:8787
            - --tls-ca-file=/tls/ca.crt
            - --tls-cert=/tls/tls.crt
            - --tls-key=/tls/tls.key
          ports:
            - {name: tcp-comm, containerPort: 8786, protocol: TCP}
          readinessProbe:
            # The scheduler writes this file once it listens. A probe of its port would log a failed TLS handshake.
            exec: {command: [test, -s, /tmp/scheduler.json]}
          resources:
            requests: {cpu: "1", memory: 1Gi}
          volumeMounts: &mounts
            - {name: tls, mountPath: /tls, readOnly: true}
      volumes: &volumes
        - name: tls
          secret: {secretName: dnrm-tls}
    service:
      type: ClusterIP
      selector:
        dask.org/cluster-name: dnrm
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
  worker:
    replicas: 4
    spec:
      securityContext: *user
      automountServiceAccountToken: false
      containers:
        - name: worker
          image: dnrm:0.2.0
          args:
            - dask
            - worker
            - tls://dnrm-scheduler:8786
            - --name=$(DASK_WORKER_NAME)
            - --nthreads=4
            # Left alone, Dask would take the share of the limit that the threads are of the node's cores.
            - --memory-limit=$(MEMORY_LIMIT)
            - --no-dashboard
            - --tls-ca-file=/tls/ca.crt
            - --tls-cert=/tls/tls.crt
            - --tls-key=/tls/tls.key
          env:
            - name: MEMORY_LIMIT
              valueFrom:
                resourceFieldRef: {containerName: worker, resource: limits.memory}
          envFrom:
            - secretRef: {name: dnrm-storage}
          resources:
            requests: {cpu: "4", memory: 8Gi}
            limits: {memory: 8Gi}
          volumeMounts: *mounts
      volumes: *volumes
