# Nothing comes in unless another policy allows it, and only name look-ups leave the namespace.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: default
spec:
  podSelector: {}
  policyTypes: [Ingress, Egress]
  egress:
    - to:
        - podSelector: {}
    - ports:
        - { port: 53, protocol: UDP }
        - { port: 53, protocol: TCP }
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: scheduler
spec:
  podSelector:
    matchLabels: { app: scheduler }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { app: daily }
        # Give this label to the namespaces of your gateway, Prometheus and other clients.
        - namespaceSelector:
            matchLabels: { closebell-client: "true" }
      ports:
        - port: 8000
