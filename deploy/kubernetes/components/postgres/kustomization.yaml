# One Postgres, with no failover. Leave it out of the overlay if you have a managed one.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - postgres.yaml
