# The scheduler and the workers refuse an older schema, and are restarted until this has run.
apiVersion: batch/v1
kind: Job
metadata:
  name: migrate
spec:
  backoffLimit: 10 # Postgres may still be starting
  ttlSecondsAfterFinished: 600 # a Job cannot be changed, so it makes way for the next version's
  template:
    metadata:
      labels: { app: migrate }
    spec:
      restartPolicy: Never
      containers:
        - name: main
          image: closebell
          command: [closebell, db, upgrade]
          env:
            - name: CLOSEBELL_DATABASE_URL
              valueFrom:
                secretKeyRef: { name: database, key: url }
          resources:
            requests: { cpu: 100m, memory: 256Mi }
            limits: { memory: 512Mi }
