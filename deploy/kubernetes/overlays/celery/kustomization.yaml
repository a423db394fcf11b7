apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: closebell
resources:
  - ../../base
  - redis.yaml
components:
  - ../../components/postgres
  - ../../components/keda
  - ../../components/common
configMapGenerator:
  - name: settings
    behavior: merge
    literals:
      - CLOSEBELL_BACKEND=celery
patches:
  - path: broker-url.yaml
    target: { kind: Deployment, name: scheduler|worker }
