# An active server and a standby, on a PostgreSQL that you provide. Its URL goes in the Secret "waybill-store", as "url".
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base, disruption-budget.yaml]
patches: [{ path: postgres.yaml }]
