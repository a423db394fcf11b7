apiVersion: v1
kind: Namespace
metadata:
  name: closebell
  labels:
    pod-security.kubernetes.io/enforce: restricted
