apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: waybill
spec:
  serviceName: waybill
  selector:
    matchLabels: { app.kubernetes.io/name: waybill }
  template:
    metadata:
      labels: { app.kubernetes.io/name: waybill }
      annotations: { prometheus.io/scrape: 'true', prometheus.io/port: '6851' }
    spec:
      # Kubernetes would otherwise set WAYBILL_ variables of its own, after the names of Services.
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: waybill
          # No registry has this image. Build the Dockerfile, push it to your own, and name it under `images`.
          image: registry.invalid/waybill
          env:
            - name: POD_NAME
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: POD_NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
            - name: WAYBILL_ADVERTISE
              value: $(POD_NAME).waybill.$(POD_NAMESPACE).svc:6849
            # Whoever network-policy.yaml lets in can administer the server. docs/security.md says how to go further.
            - name: WAYBILL_ALLOW_ANONYMOUS
              value: 'on'
          ports:
            - { name: grpc, containerPort: 6849 }
            - { name: http, containerPort: 6851 }
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            periodSeconds: 2
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
            failureThreshold: 6
          resources:
            requests: { cpu: '1', memory: 2Gi }
            # The server's memory budget is half of this.
            limits: { memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /data }
