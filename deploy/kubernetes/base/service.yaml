# Headless, so that each server has a name of its own, such as waybill-0.waybill.
apiVersion: v1
kind: Service
metadata:
  name: waybill
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: waybill }
  ports:
    - { name: grpc, port: 6849, targetPort: grpc, appProtocol: kubernetes.io/h2c }
    - { name: http, port: 6851, targetPort: http }
