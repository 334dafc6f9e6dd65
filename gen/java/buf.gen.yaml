# Maven runs this from the root of the checkout, after it has fetched the two generators.
version: v2
clean: true
managed:
  enabled: true
  override:
    - file_option: java_package
      path: waybill/v1
      value: waybill.v1
inputs:
  - directory: .
    paths: [proto/waybill/v1]
plugins:
  - protoc_builtin: java
    protoc_path: gen/java/target/tools/protoc.exe
    out: gen/java/target/generated-sources/buf
    strategy: all
  - local: gen/java/target/tools/protoc-gen-grpc-java.exe
    out: gen/java/target/generated-sources/buf
    strategy: all
