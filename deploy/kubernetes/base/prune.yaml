apiVersion: batch/v1
kind: CronJob
metadata:
  name: prune
spec:
  suspend: true # it removes results for good: choose an age first
  schedule: "0 6 * * 0"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  startingDeadlineSeconds: 7200 # or last Sunday's run would start the moment that it is no longer suspended
  jobTemplate:
    spec:
      activeDeadlineSeconds: 43200 # or a pod that never starts would forbid every later run
      backoffLimit: 2
      template:
        metadata:
          labels: { app: prune }
        spec:
          restartPolicy: Never
          containers:
            - name: main
              image: closebell
              command: [closebell, prune, --older-than, 90d]
              env:
                - name: CLOSEBELL_DATABASE_URL
                  valueFrom:
                    secretKeyRef: { name: database, key: url }
              resources:
                requests: { cpu: 100m, memory: 256Mi }
                limits: { memory: 1Gi }
