apiVersion: apps/v1
kind: Deployment
metadata:
  name: scheduler
spec:
  replicas: 2
  strategy: { type: Recreate } # two versions must not share the ledger; waiting clients ride out the gap
  selector:
    matchLabels: { app: scheduler }
  template:
    metadata:
      labels: { app: scheduler }
    spec:
      terminationGracePeriodSeconds: 45 # the pause below, and 20 s for open requests
      topologySpreadConstraints:
        - topologyKey: kubernetes.io/hostname
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: scheduler }
      containers:
        - name: main
          image: closebell
          command: [closebell, serve, --host, 0.0.0.0, --port, "8000"]
          ports:
            - { name: http, containerPort: 8000 }
          envFrom:
            - configMapRef: { name: settings }
          env:
            - name: CLOSEBELL_DATABASE_URL
              valueFrom:
                secretKeyRef: { name: database, key: url }
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 4Gi } # parsing the largest upload takes 2 GB
          lifecycle:
            preStop:
              sleep: { seconds: 5 } # until the Service has stopped sending requests here
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 60
          # Both are lenient: a large upload holds the interpreter for seconds.
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 10
            timeoutSeconds: 10
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 30
            timeoutSeconds: 20
            failureThreshold: 5
---
apiVersion: v1
kind: Service
metadata:
  name: scheduler
spec:
  selector: { app: scheduler }
  ports:
    - { name: http, port: 8000, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: scheduler
spec:
  maxUnavailable: 1
  unhealthyPodEvictionPolicy: AlwaysAllow
  selector:
    matchLabels: { app: scheduler }
