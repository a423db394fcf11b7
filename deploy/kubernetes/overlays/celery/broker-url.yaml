apiVersion: apps/v1
kind: Deployment
metadata:
  name: any
spec:
  template:
    spec:
      containers:
        - name: main
          env:
            - name: REDIS_PASSWORD
              valueFrom:
                secretKeyRef: { name: broker, key: password }
            - { name: CLOSEBELL_BROKER_URL, value: "redis://:$(REDIS_PASSWORD)@redis:6379/0" }
