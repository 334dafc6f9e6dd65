package waybill.client;

import com.google.protobuf.ByteString;
import com.google.protobuf.InvalidProtocolBufferException;
import com.google.protobuf.MessageLite;
import com.google.protobuf.Parser;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.function.Supplier;
import waybill.v1.ConsumeRequest;
import waybill.v1.Envelope;
import waybill.v1.Extension;
import waybill.v1.GiveBack;
import waybill.v1.QueuedEvent;

/**
 * An event that the session holds until it is settled. The futures of the settling methods complete when the Broker has
 * made that final. They can be ignored: an event whose settling failed comes again.
 */
public final class ReceivedEvent {
  /** After a handler's failure, where the group has no back-off. */
  private static final Duration FIRST_BACKOFF = Duration.ofSeconds(1);
  private static final Duration LONGEST_BACKOFF = Duration.ofMinutes(1);

  private static final ClassValue<Parser<?>> PARSERS = new ClassValue<>() {
    @Override
    protected Parser<?> computeValue(Class<?> type) {
      try {
        return ((MessageLite) type.getMethod("getDefaultInstance").invoke(null)).getParserForType();
      } catch (ReflectiveOperationException cause) {
        throw WaybillException.invalid("type", type.getName() + " is not a class that protoc has generated.");
      }
    }
  };

  final Settler settler;
  /** Whether it was acknowledged, given back, rejected or put in a transaction. */
  boolean settled;
  /** Whether it went to a handler, and not to a caller of {@code receive}. */
  boolean handled;

  private final QueuedEvent queued;
  private final Inbox inbox;
  private final String kind;
  /** Its move to the dead letters, which may be refused. */
  private volatile Settler.Request rejection;
  private volatile Map<String, Object> fields;

  ReceivedEvent(QueuedEvent queued, Settler settler, Inbox inbox) {
    this.queued = queued;
    this.settler = settler;
    this.inbox = inbox;
    this.kind = switch (settler.ordering) {
      case ORDERING_NONE -> "";
      case ORDERING_BY_PUBLISHER -> envelope().getPublisher();
      default -> key();
    };
  }

  /** The name of its event type. */
  public String type() {
    return queued.getEvent().getType();
  }

  /** Unique among all Brokers, and the same on every redelivery. */
  public String id() {
    return envelope().getEventId();
  }

  /** Its ordering key, or the empty string. */
  public String key() {
    return envelope().getOrderingKey();
  }

  /** Free text that its publisher sent along. */
  public Map<String, String> headers() {
    return envelope().getHeadersMap();
  }

  /** All that travels with it. */
  public Envelope envelope() {
    return queued.getEvent().getEnvelope();
  }

  /** Names it in its queue. */
  public long receipt() {
    return queued.getReceipt();
  }

  /** How often it was handed out before. Zero does not prove that it is new. */
  public int redeliveryCount() {
    return queued.getRedeliveryCount();
  }

  /** The whole record, with the enqueue time, the subscriptions that matched and why it is a dead letter. */
  public QueuedEvent queued() {
    return queued;
  }

  /** The protobuf encoding of its type's message. */
  public ByteString payload() {
    return queued.getEvent().getPayload();
  }

  /** Its content as a class that was generated for its type. */
  public <T extends MessageLite> T as(Class<T> type) {
    try {
      return type.cast(PARSERS.get(type).parseFrom(payload()));
    } catch (InvalidProtocolBufferException cause) {
      var message = "An event of \"" + type() + "\" is not a " + type.getName() + ": " + cause.getMessage();
      throw new WaybillException("INVALID_EVENT", message, Map.of(), cause);
    }
  }

  /** Its content as a map, by the revision that it was published under. The first event of a revision fetches that. */
  public Map<String, Object> fields() {
    if (fields == null) {
      fields = inbox.schemas().decode(queued.getEvent());
    }
    return fields;
  }

  /** Removes it from the queue for good. */
  public CompletableFuture<Void> ack() {
    return outcome(() -> {
      settled = true;
      return settler.acknowledge(receipt());
    });
  }

  /** Counts a failure, and has it come again after the group's back-off, ahead of the later events of its key. */
  public CompletableFuture<Void> giveBack(String reason) {
    return outcome(() -> settler.giveBack(List.of(this), failure(reason)));
  }

  /** Counts a failure, and has it come again after a delay of up to 7 days, ahead of the later events of its key. */
  public CompletableFuture<Void> giveBack(String reason, Duration delay) {
    return outcome(() -> settler.giveBack(List.of(this), failure(reason).setDelay(Limits.span("delay", delay))));
  }

  /** Has it come again at once, with nothing counted. */
  public CompletableFuture<Void> giveBackUnseen() {
    return outcome(() -> settler.giveBack(List.of(this), GiveBack.newBuilder().setUnseen(true)));
  }

  /** Moves it to the group's dead-letter client now. The reason is cut to 1 KiB. */
  public CompletableFuture<Void> deadLetter(String reason) {
    var fate = GiveBack.newBuilder().addReceipts(receipt()).setDeadLetterReason(Limits.cutReason(reason));
    return outcome(() -> {
      settled = true;
      rejection = settler.settle(ConsumeRequest.newBuilder().addGiveBack(fate));
      return rejection;
    });
  }

  /** Asks for more time, from now, where the group sets a deadline. A worker does this by itself. */
  public CompletableFuture<Void> extend(Duration deadline) {
    var extension = Extension.newBuilder().addReceipts(receipt()).setDeadline(Limits.span("deadline", deadline));
    return outcome(() -> settler.settle(ConsumeRequest.newBuilder().addExtend(extension)));
  }

  /** Delivers an answer to whoever asked, with the request's tag and track id. It does not acknowledge the request. */
  public CompletableFuture<Published> reply(OutgoingEvent answer) {
    var asked = envelope();
    var reply = answer.copy()
        .destination(asked.getReplyTo().isEmpty() ? asked.getPublisher() : asked.getReplyTo())
        .trackId(asked.getTrackId());
    return inbox.publisher().publish(asked.hasTag() ? reply.tag(asked.getTag()) : reply);
  }

  @Override
  public String toString() {
    return type() + " " + id();
  }

  /** What it keeps its order with. Empty: nothing. */
  String kind() {
    return kind;
  }

  int size() {
    return queued.getSerializedSize();
  }

  /** A dead letter is refused if it has nowhere to go, and the event must not then stay held. */
  void awaitRejection() {
    if (rejection != null) {
      rejection.finished.join();
      var error = rejection.errorOf(receipt());
      if (error != null) {
        throw error;
      }
    }
  }

  /** Gives it back for a handler that failed, unless that has settled it. */
  void retry(Throwable cause) {
    if (!settled || rejection != null) {
      backOff(cause);
    }
  }

  /** A server that lacks a default back-off is told the wait outright. */
  Settler.Request backOff(Throwable cause) {
    var fate = failure(reasonOf(cause));
    if (settler.session.has(Features.RETRIES)) {
      fate.getDefaultBackoffBuilder()
          .setFirst(Limits.span("first", FIRST_BACKOFF))
          .setLongest(Limits.span("longest", LONGEST_BACKOFF));
    } else {
      var delay = FIRST_BACKOFF.multipliedBy(1L << Math.min(redeliveryCount(), 16));
      fate.setDelay(Limits.span("delay", delay.compareTo(LONGEST_BACKOFF) < 0 ? delay : LONGEST_BACKOFF));
    }
    return settler.giveBack(List.of(this), fate);
  }

  static GiveBack.Builder failure(String reason) {
    return GiveBack.newBuilder().setReason(Limits.cutReason(reason));
  }

  static String reasonOf(Throwable cause) {
    return cause.getMessage() != null ? cause.getMessage() : cause.toString();
  }

  private CompletableFuture<Void> outcome(Supplier<Settler.Request> settling) {
    synchronized (settler.session) {
      var request = settling.get();
      return request.finished.thenRunAsync(() -> {
        var error = request.errorOf(receipt());
        if (error != null) {
          throw error;
        }
      }, settler.session.callbacks);
    }
  }
}
