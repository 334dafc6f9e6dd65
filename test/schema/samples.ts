// Protobuf messages as a team would bring them.
import { compile, typeOf } from './library.js';

const MODERN = `syntax = "proto3";

package sample.v1;

import "google/protobuf/timestamp.proto";
import "money.proto";

// Every kind of field that proto3 has.
message Modern {
  reserved 40 to 45;

  bool flag = 1;
  int32 int32_value = 2;
  sint32 sint32_value = 3;
  sfixed32 sfixed32_value = 4;
  uint32 uint32_value = 5;
  fixed32 fixed32_value = 6;
  int64 int64_value = 7;
  sint64 sint64_value = 8;
  sfixed64 sfixed64_value = 9;
  uint64 uint64_value = 10;
  fixed64 fixed64_value = 11;
  float float_value = 12;
  double double_value = 13;
  string text = 14;
  bytes blob = 15;
  optional int32 maybe = 16;
  Color color = 17;
  google.protobuf.Timestamp time = 18;
  Node node = 19;
  repeated sint64 numbers = 20;
  repeated fixed32 loose = 21 [packed = false];
  repeated Color colors = 22;
  repeated Node nodes = 23;
  map<string, int64> counts = 24;
  map<sint64, Node> by_id = 25;
  map<bool, Color> by_flag = 26;
  oneof choice {
    string word = 27;
    Node branch = 28;
    uint32 count = 29;
  }
  sample.money.Money price = 536870911;
}

message Node {
  string label = 1;
  Node next = 2;
  repeated int32 marks = 3;
  oneof side {
    int32 left = 4;
    string right = 5;
  }
}

enum Color {
  COLOR_UNSPECIFIED = 0;
  COLOR_RED = 1;
  COLOR_DARK = -5;
}

message Unrelated {
  string note = 1;
}

service Shop {
  rpc Get(Unrelated) returns (Modern);
}
`;

const MONEY = `syntax = "proto3";

package sample.money;

message Money {
  string currency = 1;
  int64 cents = 2;
}
`;

const LEGACY = `syntax = "proto2";

package sample.old;

// What only proto2 has: required fields, groups, closed enums and unpacked lists.
message Legacy {
  enum Level {
    LOW = 1;
    HIGH = 2;
  }

  required int32 id = 1;
  optional Level level = 2;
  repeated int32 marks = 3;
  optional group Head = 4 {
    optional string title = 1;
    repeated group Line = 2 {
      optional sint32 width = 1;
    }
  }
  extensions 100 to 199;
}
`;

export const sampleSet = compile({ 'modern.proto': MODERN, 'money.proto': MONEY, 'legacy.proto': LEGACY });
export const modernType = typeOf(sampleSet, 'sample.v1.Modern');
export const legacyType = typeOf(sampleSet, 'sample.old.Legacy');
