apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: waybill
spec:
  replicas: 2
  podManagementPolicy: Parallel
  # A rollout moves on only once the new pod has outlived its first contact with the database.
  minReadySeconds: 15
  template:
    spec:
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels: { app.kubernetes.io/name: waybill }
      containers:
        - name: waybill
          env:
            - name: WAYBILL_STORE
              valueFrom: { secretKeyRef: { name: waybill-store, key: url } }
          # A standby fails /readyz, which would stall every rollout. It sends callers on to the active server itself.
          readinessProbe:
            httpGet: { path: /healthz }
      volumes:
        - { name: data, emptyDir: {} }
