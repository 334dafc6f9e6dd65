version: v2
modules:
  - path: proto
    lint:
      use: [STANDARD, COMMENT_SERVICE, COMMENT_RPC, COMMENT_FIELD, COMMENT_ENUM_VALUE]
    breaking:
      use: [FILE]
  # google.rpc, for error details. It is read from its package when stubs are generated, and never copied.
  - path: node_modules/google-proto-files
    includes: [node_modules/google-proto-files/google/rpc]
    lint:
      ignore: [node_modules/google-proto-files]
    breaking:
      ignore: [node_modules/google-proto-files]
