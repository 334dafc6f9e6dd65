package waybill.client;

import com.google.protobuf.ByteString;
import com.google.protobuf.ListValue;
import com.google.protobuf.NullValue;
import com.google.protobuf.Struct;
import com.google.protobuf.Value;
import java.lang.reflect.Array;
import java.math.BigDecimal;
import java.time.Duration;
import java.time.Instant;
import java.time.LocalDate;
import java.time.OffsetDateTime;
import java.time.ZonedDateTime;
import java.time.temporal.TemporalAccessor;
import java.util.Base64;
import java.util.Collection;
import java.util.Date;
import java.util.Map;
import java.util.UUID;

/** Spells a map of plain values as the JSON that the Broker takes for an event's fields. */
final class MapEncoder {
  /** An event has at most 32 levels, each of which can be a list of structs. */
  private static final int DEEPEST = 64;
  /** A double holds every integer of up to this many bits. */
  private static final int EXACT_BITS = 53;

  private MapEncoder() {}

  /** Throws IllegalArgumentException for what is not plain data. */
  static Struct encode(Map<?, ?> fields) {
    return struct(fields, 0);
  }

  private static Struct struct(Map<?, ?> fields, int depth) {
    var struct = Struct.newBuilder();
    fields.forEach((name, value) -> struct.putFields(whole(String.valueOf(name)), value(value, name, depth + 1)));
    return struct.build();
  }

  private static Value value(Object value, Object name, int depth) {
    if (depth > DEEPEST) {
      throw new IllegalArgumentException("it nests deeper than " + DEEPEST / 2 + " levels.");
    }
    var json = Value.newBuilder();
    if (value == null) {
      json.setNullValue(NullValue.NULL_VALUE);
    } else if (value instanceof Boolean flag) {
      json.setBoolValue(flag);
    } else if (value instanceof Number number && isExact(number)) {
      json.setNumberValue(number instanceof Float ? Double.parseDouble(number.toString()) : number.doubleValue());
    } else if (value instanceof Map<?, ?> map) {
      json.setStructValue(struct(map, depth));
    } else if (value instanceof Collection<?> items) {
      json.setListValue(list(items.toArray(), name, depth));
    } else if (value.getClass().isArray() && !(value instanceof byte[])) {
      json.setListValue(list(value, name, depth));
    } else {
      json.setStringValue(text(value, name));
    }
    return json.build();
  }

  private static ListValue.Builder list(Object array, Object name, int depth) {
    var list = ListValue.newBuilder();
    for (int i = 0; i < Array.getLength(array); i++) {
      list.addValues(value(Array.get(array, i), name, depth + 1));
    }
    return list;
  }

  /** Whether JSON's numbers, which are finite doubles, can hold it. The Broker takes the others as text. */
  private static boolean isExact(Number number) {
    if (number instanceof Double || number instanceof Float) {
      return Double.isFinite(number.doubleValue());
    }
    return Math.abs(number.doubleValue()) < 1L << EXACT_BITS;
  }

  private static String text(Object value, Object name) {
    if (value instanceof CharSequence || value instanceof Character) {
      return whole(value.toString());
    } else if (value instanceof byte[] bytes) {
      return Base64.getEncoder().encodeToString(bytes);
    } else if (value instanceof ByteString bytes) {
      return text(bytes.toByteArray(), name);
    } else if (value instanceof Enum<?> constant) {
      return constant.name();
    } else if (value instanceof OffsetDateTime || value instanceof ZonedDateTime) {
      return Instant.from((TemporalAccessor) value).toString();
    } else if (value instanceof Date date) {
      return Instant.ofEpochMilli(date.getTime()).toString();
    } else if (value instanceof Duration span) {
      return BigDecimal.valueOf(span.getSeconds()).add(BigDecimal.valueOf(span.getNano(), 9)).toPlainString() + "s";
    } else if (value instanceof Number || value instanceof Instant || value instanceof LocalDate
        || value instanceof UUID) {
      return value.toString();
    }
    throw new IllegalArgumentException(
        "\"" + name + "\" holds a " + value.getClass().getName() + ", which is not plain data.");
  }

  /** Protobuf would write half of a surrogate pair as a question mark. */
  private static String whole(String text) {
    if (text.codePoints().anyMatch(point -> Character.getType(point) == Character.SURROGATE)) {
      throw new IllegalArgumentException("a text in it has broken Unicode.");
    }
    return text;
  }
}
