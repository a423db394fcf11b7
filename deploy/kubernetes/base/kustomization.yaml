# What both backends share. Apply an overlay, not this.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources:
  - namespace.yaml
  - migrate.yaml
  - scheduler.yaml
  - worker.yaml
  - daily.yaml
  - prune.yaml
  - network.yaml
configMapGenerator:
  # For the scheduler and the workers. Its name holds a hash, so a change restarts them.
  - name: settings
    literals:
      - CLOSEBELL_TASK_SECONDS=900 # keep the workers' grace period above it
