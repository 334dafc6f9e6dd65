# How `npm run generate` writes waybill/ in this folder. Paths are from the root of the checkout.
version: v2
managed:
  enabled: true
  override:
    - file_option: go_package_prefix
      path: waybill
      value: waybill/gen/go
inputs:
  - directory: .
    paths: [proto/waybill/v1]
plugins:
  - local: protoc-gen-go
    out: gen/go
    opt: [paths=source_relative]
  - local: protoc-gen-go-grpc
    out: gen/go
    opt: [paths=source_relative]
