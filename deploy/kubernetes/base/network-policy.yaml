# It holds only on a cluster whose network enforces policies.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: waybill
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: waybill }
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector:
            matchLabels: { waybill-client: 'true' }
      ports: [{ port: grpc }]
    # For Prometheus. The same port has the console and the API.
    - from:
        - namespaceSelector:
            matchLabels: { kubernetes.io/metadata.name: monitoring }
      ports: [{ port: http }]
