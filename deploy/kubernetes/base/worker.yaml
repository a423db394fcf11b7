apiVersion: apps/v1
kind: Deployment
metadata:
  name: worker
spec:
  # No `replicas`: every apply would undo the autoscaler's choice.
  strategy: { type: Recreate } # two versions must not share the ledger
  selector:
    matchLabels: { app: worker }
  template:
    metadata:
      labels: { app: worker }
      annotations:
        # Or the cluster's autoscaler would never remove a node that has a worker.
        cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes: tmp
    spec:
      terminationGracePeriodSeconds: 1080 # above CLOSEBELL_TASK_SECONDS; it leaves as soon as its tasks are done
      containers:
        - name: main
          image: closebell
          # By default it would count the node's cores, not the pod's.
          command: [closebell, worker, --concurrency, "2"]
          envFrom:
            - configMapRef: { name: settings }
          env:
            - name: CLOSEBELL_DATABASE_URL
              valueFrom:
                secretKeyRef: { name: database, key: url }
            - { name: CLOSEBELL_ALIVE_FILE, value: /tmp/alive }
          resources:
            requests: { cpu: "2", memory: 2Gi }
            limits: { memory: 5Gi } # each process needs 2 GB on a million positions
          # A warm, connected worker touches the file every 5 s. It outlives a container, so its age is what counts.
          startupProbe:
            exec:
              command: [sh, -c, "find /tmp/alive -mmin -1 | grep -q ."]
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120 # it compiles its kernels first
          readinessProbe:
            exec:
              command: [sh, -c, "find /tmp/alive -mmin -1 | grep -q ."]
            periodSeconds: 15
            timeoutSeconds: 5
          livenessProbe:
            exec:
              command: [sh, -c, "find /tmp/alive -mmin -1 | grep -q ."]
            periodSeconds: 30
            timeoutSeconds: 5
            failureThreshold: 10 # it rejoins by itself when the broker comes back
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: worker
spec:
  maxUnavailable: 25% # rounded up, so a lone worker does not block a node's drain
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app: worker }
