# An example to copy: workers of the shared client "billing", which KEDA scales by the length of its queue.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [deployment.yaml, scaled-object.yaml]
