apiVersion: keda.sh/v1alpha1
kind: ScaledObject
metadata:
  name: billing
spec:
  scaleTargetRef: { name: billing }
  minReplicaCount: 1
  maxReplicaCount: 20
  triggers:
    - type: prometheus
      metadata:
        serverAddress: http://prometheus.monitoring.svc:9090
        query: max(waybill_queue_events{broker="default", queue="billing"})
        # One worker for each 500 events that wait or are being handled.
        threshold: '500'
