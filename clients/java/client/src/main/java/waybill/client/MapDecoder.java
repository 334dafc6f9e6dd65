package waybill.client;

import com.google.common.base.CaseFormat;
import com.google.protobuf.ByteString;
import com.google.protobuf.Descriptors.EnumValueDescriptor;
import com.google.protobuf.Descriptors.FieldDescriptor;
import com.google.protobuf.Message;
import java.math.BigInteger;
import java.time.Duration;
import java.time.Instant;
import java.util.Collections;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.function.Function;
import waybill.v1.Field;
import waybill.v1.FieldType;
import waybill.v1.MapValue;

/** Turns a payload into unmodifiable maps and lists of plain values. Fields that are unset are left out. */
final class MapDecoder {
  private MapDecoder() {}

  /** For a type that is defined field by field, which says more than its descriptor: names, chars and wrappers. */
  static Map<String, Object> declared(Message message, List<Field> fields) {
    var map = new LinkedHashMap<String, Object>();
    for (var field : fields) {
      var descriptor = message.getDescriptorForType().findFieldByNumber(field.getNumber());
      if (descriptor.isRepeated() ? message.getRepeatedFieldCount(descriptor) > 0 : message.hasField(descriptor)) {
        var shape = MapValue.newBuilder()
            .setType(field.getType()).setDimensions(field.getDimensions()).setMapValue(field.getMapValue()).build();
        map.put(field.getName(), declared(message.getField(descriptor), shape, shape.getDimensions(), field));
      }
    }
    return Collections.unmodifiableMap(map);
  }

  private static Object declared(Object value, MapValue shape, int dimensions, Field field) {
    boolean isCollection = dimensions > 0 || shape.getType() == FieldType.FIELD_TYPE_MAP;
    // A sequence or a map within another is wrapped in a message of one field.
    var content = isCollection && value instanceof Message wrapper ? field(wrapper, 1) : value;
    if (content instanceof ByteString bytes) {
      return bytes.toByteArray();
    }
    if (dimensions > 0) {
      return list(content, item -> declared(item, shape, dimensions - 1, field));
    }
    var inner = shape.getMapValue();
    return switch (shape.getType()) {
      case FIELD_TYPE_MAP -> entries(content, item -> declared(item, inner, inner.getDimensions(), field));
      case FIELD_TYPE_STRUCT -> declared((Message) content, field.getFieldsList());
      case FIELD_TYPE_CHAR -> Character.toString((Integer) content);
      case FIELD_TYPE_DATE, FIELD_TYPE_JSON -> message((Message) content);
      default -> content;
    };
  }

  /** For a type that is the user's own protobuf message. */
  static Map<String, Object> imported(Message message) {
    var map = new LinkedHashMap<String, Object>();
    message.getAllFields().keySet().forEach(field -> map.put(field.getName(), imported(message, field)));
    return Collections.unmodifiableMap(map);
  }

  private static Object imported(Message message, FieldDescriptor field) {
    var value = message.getField(field);
    if (field.isMapField()) {
      return entries(value, item -> single(item, field.getMessageType().findFieldByNumber(2)));
    }
    return field.isRepeated() ? list(value, item -> single(item, field)) : single(value, field);
  }

  private static Object single(Object value, FieldDescriptor field) {
    return switch (field.getType()) {
      case MESSAGE, GROUP -> message((Message) value);
      case BYTES -> ((ByteString) value).toByteArray();
      case ENUM -> constant((EnumValueDescriptor) value);
      case UINT32, FIXED32 -> Integer.toUnsignedLong((Integer) value);
      case UINT64, FIXED64 -> new BigInteger(Long.toUnsignedString((Long) value));
      default -> value;
    };
  }

  /** Its name, or its number if it has none. */
  private static Object constant(EnumValueDescriptor value) {
    if (value.getType().getFullName().equals("google.protobuf.NullValue")) {
      return null;
    }
    return value.getIndex() < 0 ? (Object) value.getNumber() : value.getName();
  }

  private static Object message(Message message) {
    var type = message.getDescriptorForType();
    return switch (type.getFile().getName()) {
      case "google/protobuf/timestamp.proto" ->
          Instant.ofEpochSecond((Long) field(message, 1), (Integer) field(message, 2));
      case "google/protobuf/duration.proto" ->
          Duration.ofSeconds((Long) field(message, 1), (Integer) field(message, 2));
      case "google/protobuf/wrappers.proto" -> imported(message, type.findFieldByNumber(1));
      case "google/protobuf/field_mask.proto" -> String.join(",", ((List<?>) field(message, 1)).stream()
          .map(path -> CaseFormat.LOWER_UNDERSCORE.to(CaseFormat.LOWER_CAMEL, (String) path)).toList());
      case "google/protobuf/struct.proto" -> {
        var held = type.getOneofs().isEmpty()
            ? type.findFieldByNumber(1)
            : message.getOneofFieldDescriptor(type.getOneofs().get(0));
        yield held == null ? null : imported(message, held);
      }
      default -> imported(message);
    };
  }

  private static List<Object> list(Object items, Function<Object, Object> convert) {
    return ((List<?>) items).stream().map(convert).toList();
  }

  private static Map<String, Object> entries(Object entries, Function<Object, Object> convert) {
    var map = new LinkedHashMap<String, Object>();
    for (var item : (List<?>) entries) {
      var entry = (Message) item;
      var key = imported(entry, entry.getDescriptorForType().findFieldByNumber(1));
      map.put(key.toString(), convert.apply(field(entry, 2)));
    }
    return Collections.unmodifiableMap(map);
  }

  private static Object field(Message message, int number) {
    return message.getField(message.getDescriptorForType().findFieldByNumber(number));
  }
}
