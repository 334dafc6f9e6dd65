package waybill.client;

import com.google.protobuf.ByteString;
import com.google.protobuf.MessageLite;
import com.google.protobuf.Struct;
import com.google.protobuf.Timestamp;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import waybill.v1.Envelope;
import waybill.v1.Event;

/** An event to publish. Each setter changes it and returns it. Publishing takes a copy, so it can be used again. */
public final class OutgoingEvent {
  private static final Duration LONGEST_DELAY = Duration.ofDays(366);

  private final String type;
  /** One of the two is null. */
  private final ByteString payload;
  private final Struct fields;
  /** Null while it is empty, which is common and cheap. */
  private Envelope.Builder envelope;

  private OutgoingEvent(String type, ByteString payload, Struct fields) {
    this.type = Objects.requireNonNull(type);
    this.payload = payload;
    this.fields = fields;
  }

  /** An event whose content is a class that was generated for its type. */
  public static OutgoingEvent of(String type, MessageLite content) {
    return of(type, content.toByteString());
  }

  /** An event whose content is the protobuf encoding of its type's message. */
  public static OutgoingEvent of(String type, ByteString payload) {
    return new OutgoingEvent(type, Objects.requireNonNull(payload), null);
  }

  /**
   * An event whose content is its fields by name. The Broker checks them against the type.
   *
   * @throws WaybillException {@code INVALID_EVENT} if a value is not plain data
   */
  public static OutgoingEvent of(String type, Map<String, ?> fields) {
    try {
      return new OutgoingEvent(type, null, MapEncoder.encode(fields));
    } catch (IllegalArgumentException cause) {
      throw new WaybillException("INVALID_EVENT", "An event of \"" + type + "\" is malformed: " + cause.getMessage());
    }
  }

  /** Events with the same key are handled in order, one at a time. */
  public OutgoingEvent key(String key) {
    builder().setOrderingKey(key);
    return this;
  }

  /** Adds free text that passes through untouched. */
  public OutgoingEvent header(String name, String value) {
    builder().putHeaders(name, value);
    return this;
  }

  /** From 0 to 9, by default 4. It counts in groups that have priorities on. */
  public OutgoingEvent priority(int priority) {
    builder().setPriority(Limits.inRange("priority", priority, 0, 9));
    return this;
  }

  /** Has it wait in the Broker's schedule for so long, up to 366 days. */
  public OutgoingEvent delay(Duration delay) {
    builder().clearDeliverTime().setDelay(Limits.span("delay", delay, LONGEST_DELAY));
    return this;
  }

  /** Has it wait in the Broker's schedule until then. */
  public OutgoingEvent deliverAt(Instant time) {
    var timestamp = Timestamp.newBuilder().setSeconds(time.getEpochSecond()).setNanos(time.getNano());
    builder().clearDelay().setDeliverTime(timestamp);
    return this;
  }

  /** Within the group's window, another event of this type with the same key is a duplicate, and is not queued. */
  public OutgoingEvent idempotencyKey(String key) {
    builder().setIdempotencyKey(key);
    return this;
  }

  /** Delivers it to one client, whatever its subscriptions. */
  public OutgoingEvent destination(String clientId) {
    if (clientId.isEmpty()) {
      throw WaybillException.invalid("destination", "A destination is a client's id. Leave it out to send to all.");
    }
    builder().setDestination(clientId);
    return this;
  }

  /** Follows one piece of work across events. Replies inherit it, and traces can be narrowed to it. */
  public OutgoingEvent trackId(String trackId) {
    builder().setTrackId(trackId);
    return this;
  }

  /** The client that replies go to, in place of the publisher. */
  public OutgoingEvent replyTo(String clientId) {
    builder().setReplyTo(clientId);
    return this;
  }

  /** Pairs a reply with its request. */
  public OutgoingEvent tag(int tag) {
    builder().setTag(tag);
    return this;
  }

  /** Sets all that another envelope sets, as to publish a received event again. The Broker discards its own fields. */
  public OutgoingEvent envelope(Envelope other) {
    builder().mergeFrom(other);
    return this;
  }

  OutgoingEvent copy() {
    var copy = new OutgoingEvent(type, payload, fields);
    copy.envelope = envelope == null ? null : envelope.clone();
    return copy;
  }

  Event build() {
    var event = Event.newBuilder().setType(type);
    if (envelope != null) {
      event.setEnvelope(envelope);
    }
    return (payload != null ? event.setPayload(payload) : event.setFields(fields)).build();
  }

  /** The features that an envelope uses. {@link Features#usedBy} would be too slow for each event. */
  static List<String> features(Envelope envelope) {
    var used = new ArrayList<String>(0);
    if (envelope.hasPriority()) {
      used.add("priorities");
    }
    if (envelope.hasDelay() || envelope.hasDeliverTime()) {
      used.add("schedule");
    }
    if (!envelope.getIdempotencyKey().isEmpty()) {
      used.add("idempotency-keys");
    }
    return used;
  }

  private Envelope.Builder builder() {
    if (envelope == null) {
      envelope = Envelope.newBuilder();
    }
    return envelope;
  }
}
