apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: waybill
spec:
  # Never more: a second pod would be a second server, with other data, behind the same name.
  replicas: 1
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        # Above a Broker's default quota of 64 GiB, with room for compaction.
        resources: { requests: { storage: 100Gi } }
