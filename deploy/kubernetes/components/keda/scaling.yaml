# The backlog is in the ledger. The broker's queue is kept short on purpose, and says nothing of it.
apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: worker
spec:
  scaleTargetRef: { name: worker }
  minReplicaCount: 1 # a new worker compiles for up to a minute, which a small job should not wait for
  maxReplicaCount: 16
  triggers:
    - type: postgresql
      metadata:
        # KEDA connects from its own namespace, so the host in this URL must be a full name.
        connectionFromEnv: CLOSEBELL_DATABASE_URL
        query: SELECT count(*) FROM tasks WHERE state IN ('ready', 'running')
        targetQueryValue: "40" # tasks for each pod: about as much work as the time that a new one takes to start
