version: v2
clean: true
inputs:
  - directory: .
    paths:
      - proto/waybill
      - node_modules/google-proto-files/google/rpc/status.proto
      - node_modules/google-proto-files/google/rpc/error_details.proto
plugins:
  - local: protoc-gen-es
    out: gen/ts
    opt: [target=ts, import_extension=js]
