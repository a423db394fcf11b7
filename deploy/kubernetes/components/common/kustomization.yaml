# What holds for every pod. An overlay lists it last, so that it reaches those of the other components too.
apiVersion: kustomize.config.k8s.io/v1alpha1
kind: Component
images:
  # Add `newName` for your registry. It is named once, because all parts must be of one version.
  - { name: closebell, newTag: 0.1.0 }
patches:
  - path: pods.yaml
    target: { kind: Deployment|StatefulSet|Job }
  - path: cron-pods.yaml
    target: { kind: CronJob }
