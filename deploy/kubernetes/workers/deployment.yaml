apiVersion: apps/v1
kind: Deployment
metadata:
  name: billing
spec:
  selector:
    matchLabels: { app.kubernetes.io/name: billing }
  template:
    metadata:
      labels: { app.kubernetes.io/name: billing, waybill-client: 'true' }
    spec:
      enableServiceLinks: false
      # On SIGTERM, a worker should stop handling and finish the events that it has.
      terminationGracePeriodSeconds: 60
      containers:
        - name: billing
          image: registry.invalid/billing
          env:
            # For a pair: waybill-0.waybill,waybill-1.waybill
            - { name: WAYBILL_SERVER, value: waybill }
