package waybill.client;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.nio.ByteBuffer;
import java.nio.CharBuffer;
import java.nio.charset.CodingErrorAction;
import java.time.Duration;

/** The server's limits that the client keeps to, and the checks of arguments against them. */
final class Limits {
  static final int KIB = 1024;
  static final int MIB = 1024 * KIB;
  /** The most events or receipts in one request. */
  static final int BATCH_EVENTS = 10_000;
  static final int HELD_EVENTS = 50_000;
  /** What one request has room for, beside its other fields. */
  static final int REQUEST_BYTES = 72 * MIB - 4 * KIB;
  static final Duration LONGEST_DELAY = Duration.ofDays(7);

  private static final int REASON_BYTES = KIB;

  private Limits() {}

  static int inRange(String field, int value, int min, int max) {
    if (value < min || value > max) {
      throw WaybillException.invalid(field, field + " must be from " + min + " to " + max + ", but is " + value + ".");
    }
    return value;
  }

  static Duration upTo(String field, Duration value, Duration max) {
    if (value.isNegative() || value.compareTo(max) > 0) {
      throw WaybillException.invalid(field, field + " must be from zero to " + max + ", but is " + value + ".");
    }
    return value;
  }

  /** Checks a span as {@link #upTo} does, and gives it in the API's form. */
  static com.google.protobuf.Duration span(String field, Duration value, Duration max) {
    upTo(field, value, max);
    return com.google.protobuf.Duration.newBuilder().setSeconds(value.getSeconds()).setNanos(value.getNano()).build();
  }

  static com.google.protobuf.Duration span(String field, Duration value) {
    return span(field, value, LONGEST_DELAY);
  }

  /** As much of a text as the reason for a failure has room for, in whole characters. */
  static String cutReason(String text) {
    var room = ByteBuffer.allocate(REASON_BYTES);
    UTF_8.newEncoder().onMalformedInput(CodingErrorAction.REPLACE).encode(CharBuffer.wrap(text), room, true);
    return new String(room.array(), 0, room.position(), UTF_8);
  }
}
