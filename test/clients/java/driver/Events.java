package driver;

import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import com.google.gson.JsonPrimitive;
import com.google.gson.JsonSerializer;
import com.google.protobuf.InvalidProtocolBufferException;
import com.google.protobuf.util.JsonFormat;
import java.io.UncheckedIOException;
import java.lang.reflect.Type;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.StreamSupport;
import store.Order;
import waybill.client.OutgoingEvent;
import waybill.client.ReceivedEvent;

/** Events as the driver's protocol spells them. */
final class Events {
  private static final Gson JSON = new GsonBuilder()
      .registerTypeAdapter(Instant.class, asText())
      .registerTypeAdapter(Long.class, asText())
      .create();

  private Events() {}

  static Optional<JsonElement> optional(JsonObject object, String property) {
    return Optional.ofNullable(object.get(property));
  }

  static Optional<String> text(JsonObject object, String property) {
    return optional(object, property).map(JsonElement::getAsString);
  }

  static boolean flag(JsonObject object, String property) {
    return optional(object, property).map(JsonElement::getAsBoolean).orElse(false);
  }

  static Optional<Duration> millis(JsonObject object, String property) {
    return optional(object, property).map(value -> Duration.ofMillis(value.getAsLong()));
  }

  static List<OutgoingEvent> parseAll(JsonObject command) {
    return StreamSupport.stream(command.getAsJsonArray("events").spliterator(), false).map(Events::parse).toList();
  }

  static OutgoingEvent parse(JsonElement element) {
    var given = element.getAsJsonObject();
    var type = given.get("type").getAsString();
    var fields = given.get("fields");
    var event = flag(given, "typed")
        ? OutgoingEvent.of(type, order(fields))
        : OutgoingEvent.of(type, JSON.<Map<String, Object>>fromJson(fields, (Type) Map.class));
    text(given, "key").ifPresent(event::key);
    text(given, "idempotencyKey").ifPresent(event::idempotencyKey);
    millis(given, "delayMs").ifPresent(event::delay);
    optional(given, "priority").ifPresent(priority -> event.priority(priority.getAsInt()));
    optional(given, "headers").ifPresent(headers ->
        JSON.<Map<String, String>>fromJson(headers, (Type) Map.class).forEach(event::header));
    return event;
  }

  static Map<String, Object> describe(ReceivedEvent event, boolean typed) {
    try {
      var fields = typed
          ? JsonParser.parseString(JsonFormat.printer().print(event.as(Order.class)))
          : JSON.toJsonTree(event.fields());
      return Map.of("type", event.type(), "fields", fields, "key", event.key(), "headers", event.headers(),
          "eventId", event.id(), "redeliveryCount", event.redeliveryCount());
    } catch (InvalidProtocolBufferException cause) {
      throw new UncheckedIOException(cause);
    }
  }

  private static Order order(JsonElement fields) {
    try {
      var order = Order.newBuilder();
      JsonFormat.parser().merge(fields.toString(), order);
      return order.build();
    } catch (InvalidProtocolBufferException cause) {
      throw new UncheckedIOException(cause);
    }
  }

  private static JsonSerializer<Object> asText() {
    return (value, type, context) -> new JsonPrimitive(value.toString());
  }
}
