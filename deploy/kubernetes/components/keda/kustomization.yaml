# Needs KEDA 2. Without it, leave this out of the overlay and use `kubectl scale`.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
resources:
  - scaling.yaml
