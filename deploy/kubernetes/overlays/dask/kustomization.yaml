apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
namespace: closebell
resources:
  - ../../base
  - dask-scheduler.yaml
components:
  - ../../components/postgres
  - ../../components/keda
  - ../../components/common
configMapGenerator:
  - name: settings
    behavior: merge
    literals:
      - CLOSEBELL_BACKEND=dask
      - CLOSEBELL_DASK_ADDRESS=tcp://dask-scheduler:8786
