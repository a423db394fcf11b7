# Whoever reaches Dask's ports can run code. Only the network policies keep them private.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: dask-scheduler
spec:
  replicas: 1
  strategy: { type: Recreate } # two behind one Service would be two clusters
  selector:
    matchLabels: { app: dask-scheduler }
  template:
    metadata:
      labels: { app: dask-scheduler }
    spec:
      containers:
        - name: main
          image: closebell
          command: [dask, scheduler, --host, 0.0.0.0, --port, "8786", --no-dashboard, --dashboard-address, "0.0.0.0:8787"]
          ports:
            - { name: dask, containerPort: 8786 }
            - { name: health, containerPort: 8787 } # for the probes; no policy opens it to a pod
          resources:
            requests: { cpu: 500m, memory: 512Mi }
            limits: { memory: 2Gi }
          startupProbe:
            tcpSocket: { port: dask }
            periodSeconds: 2
            failureThreshold: 60
          readinessProbe:
            httpGet: { path: /health, port: health }
            periodSeconds: 10
            timeoutSeconds: 5
          livenessProbe:
            httpGet: { path: /health, port: health }
            periodSeconds: 20
            timeoutSeconds: 10
---
apiVersion: v1
kind: Service
metadata:
  name: dask-scheduler
spec:
  selector: { app: dask-scheduler }
  ports:
    - { name: dask, port: 8786, targetPort: dask }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dask-scheduler
spec:
  podSelector:
    matchLabels: { app: dask-scheduler }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchExpressions:
              - { key: app, operator: In, values: [scheduler, worker] }
      ports:
        - port: 8786
---
# A Dask worker listens on any free port. Workers pass each other no data, so only Dask's scheduler may call.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: worker
spec:
  podSelector:
    matchLabels: { app: worker }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { app: dask-scheduler }
