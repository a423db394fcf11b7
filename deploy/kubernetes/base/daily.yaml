# The end-of-day run. It is an ordinary client: it has a token, and no way to the ledger.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: daily
spec:
  schedule: "30 17 * * 1-5"
  timeZone: America/New_York # and TZ below
  concurrencyPolicy: Forbid
  # The two deadlines together end before midnight, when `today` would become another day.
  startingDeadlineSeconds: 7200
  jobTemplate:
    spec:
      activeDeadlineSeconds: 14400
      backoffLimit: 4 # a new pod attaches to the same unfinished job
      podFailurePolicy:
        rules:
          - action: Ignore
            onPodConditions:
              - { type: DisruptionTarget, status: "True" }
          # Bad input, or some rows failed: another try would end alike.
          - action: FailJob
            onExitCodes: { operator: In, values: [2, 3] }
      template:
        metadata:
          labels: { app: daily }
        spec:
          restartPolicy: Never
          securityContext: { fsGroup: 10001, fsGroupChangePolicy: OnRootMismatch }
          containers:
            - name: main
              image: closebell
              command: [closebell, run, /inputs/daily.toml, --as-of, today, --out, "/results/{as_of}"]
              env:
                - { name: TZ, value: America/New_York }
                - { name: CLOSEBELL_URL, value: "http://scheduler:8000" }
                - name: CLOSEBELL_TOKEN
                  valueFrom:
                    secretKeyRef: { name: daily, key: token }
              resources:
                requests: { cpu: 500m, memory: 1Gi }
                limits: { memory: 4Gi }
              volumeMounts:
                - { name: inputs, mountPath: /inputs, readOnly: true }
                - { name: results, mountPath: /results }
          volumes:
            - name: inputs
              persistentVolumeClaim: { claimName: inputs }
            - name: results
              persistentVolumeClaim: { claimName: results }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: inputs
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 10Gi }
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: { storage: 50Gi }
