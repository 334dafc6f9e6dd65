package waybill.client;

import com.google.protobuf.Any;
import com.google.protobuf.InvalidProtocolBufferException;
import com.google.rpc.ErrorInfo;
import io.grpc.Metadata;
import io.grpc.Status;
import io.grpc.StatusRuntimeException;
import io.grpc.protobuf.StatusProto;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletionException;
import java.util.concurrent.ExecutionException;
import java.util.function.Supplier;

/** Every failure of the client. Its message names the thing at fault and, where there is one, the cure. */
public final class WaybillException extends RuntimeException {
  private static final long serialVersionUID = 1;

  private static final Set<String> RETRYABLE = Set.of(
      "STORAGE_FULL", "MEMORY_FULL", "QUEUE_FULL", "QUOTA_EXCEEDED", "PUBLISHING_PAUSED", "SERVER_STOPPING", "STANDBY",
      "STORE_FAILED", "COMMIT_UNKNOWN", "ISSUER_UNAVAILABLE", "UNREACHABLE");

  private final String reason;

  @SuppressWarnings("serial") // Map.copyOf gives a serializable map.
  private final Map<String, String> metadata;

  WaybillException(String reason, String message) {
    this(reason, message, Map.of(), null);
  }

  WaybillException(String reason, String message, Map<String, String> metadata, Throwable cause) {
    super(message, cause);
    this.reason = reason;
    this.metadata = Map.copyOf(metadata);
  }

  /** Finds the failure in what a future or an admin stub threw. Anything else has the reason {@code INTERNAL}. */
  public static WaybillException from(Throwable thrown) {
    if (thrown instanceof WaybillException known) {
      return known;
    }
    if ((thrown instanceof CompletionException || thrown instanceof ExecutionException) && thrown.getCause() != null) {
      return from(thrown.getCause());
    }
    return from(Status.fromThrowable(thrown), Status.trailersFromThrowable(thrown));
  }

  static WaybillException from(Status status, Metadata trailers) {
    if (status.getCause() instanceof WaybillException known) {
      return known;
    }
    var told = toldIn(status, trailers);
    if (told != null) {
      return told;
    }
    var reason = switch (status.getCode()) {
      case CANCELLED -> "CANCELLED";
      case DEADLINE_EXCEEDED -> "TIMED_OUT";
      case UNIMPLEMENTED -> "UNSUPPORTED";
      case RESOURCE_EXHAUSTED -> "LIMIT_EXCEEDED";
      case UNAVAILABLE -> "UNREACHABLE";
      case INVALID_ARGUMENT, UNAUTHENTICATED, PERMISSION_DENIED -> status.getCode().name();
      default -> "INTERNAL";
    };
    var message = status.getDescription() == null ? String.valueOf(status.getCause()) : status.getDescription();
    return new WaybillException(reason, message, Map.of(), status.getCause());
  }

  /** The error that a Waybill server sent, or null if something else ended the call. */
  static WaybillException toldIn(Status status, Metadata trailers) {
    try {
      for (Any detail : StatusProto.fromStatusAndTrailers(status, trailers).getDetailsList()) {
        if (detail.is(ErrorInfo.class)) {
          var info = detail.unpack(ErrorInfo.class);
          return new WaybillException(info.getReason(), status.getDescription(), info.getMetadataMap(), null);
        }
      }
      return null;
    } catch (InvalidProtocolBufferException | IllegalArgumentException damaged) {
      return null; // The status code still says what kind of failure it was.
    }
  }

  /** Makes a call on a blocking stub. */
  static <T> T calling(Supplier<T> call) {
    try {
      return call.get();
    } catch (StatusRuntimeException thrown) {
      throw from(thrown).here();
    }
  }

  static WaybillException invalid(String field, String message) {
    return new WaybillException("INVALID_ARGUMENT", message, Map.of("field", field), null);
  }

  /** Also leaves the thread interrupted. */
  static WaybillException interrupted(InterruptedException cause) {
    Thread.currentThread().interrupt();
    return new WaybillException("CANCELLED", "The thread was interrupted.", Map.of(), cause);
  }

  /** The stable name of the failure, such as {@code QUEUE_FULL}. The page on errors lists them. */
  public String reason() {
    return reason;
  }

  /** Facts for programs, such as {@code field}. */
  public Map<String, String> metadata() {
    return metadata;
  }

  /** Whether the same call may succeed later, unchanged. */
  public boolean retryable() {
    return RETRYABLE.contains(reason);
  }

  @Override
  public String toString() {
    return getClass().getName() + ": " + reason + ": " + getMessage();
  }

  boolean is(String... reasons) {
    return Set.of(reasons).contains(reason);
  }

  /** Whether it says that the session is over, which the session's own stream reports too. */
  boolean endsSession() {
    return is("SESSION_ENDED", "SESSION_NOT_FOUND");
  }

  /** A copy with the stack of the calling thread. */
  WaybillException here() {
    return new WaybillException(reason, getMessage(), metadata, getCause());
  }

  /** The form in which it passes through gRPC's stubs, and in which {@link #from} finds it again. */
  Status toStatus() {
    var status = retryable() ? Status.UNAVAILABLE : Status.UNAUTHENTICATED;
    return status.withDescription(getMessage()).withCause(this);
  }
}
