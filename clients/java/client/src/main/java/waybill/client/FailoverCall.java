package waybill.client;

import com.google.common.base.Throwables;
import io.grpc.CallOptions;
import io.grpc.ClientCall;
import io.grpc.ClientStreamTracer;
import io.grpc.ConnectivityState;
import io.grpc.Context;
import io.grpc.Metadata;
import io.grpc.MethodDescriptor;
import io.grpc.Status;
import java.util.ArrayList;
import java.util.EnumSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.Future;
import java.util.function.Consumer;
import java.util.regex.Pattern;

/**
 * A call that follows the active server. It moves to another address only while it is sure to have had no effect: when
 * no connection could be made, or a standby turned it away.
 */
final class FailoverCall<Q, R> extends ClientCall<Q, R> {
  private static final Metadata.Key<String> FEATURES = Dialer.header("waybill-features");
  /** The most steps that are kept, to take them again at another address. */
  private static final int REPLAY_STEPS = 16;
  /** What gRPC itself says of a connection that broke. */
  private static final Set<Status.Code> BROKEN =
      EnumSet.of(Status.Code.UNAVAILABLE, Status.Code.UNKNOWN, Status.Code.INTERNAL, Status.Code.CANCELLED);
  private static final Pattern PROXY_REFUSAL = Pattern.compile("HTTP status code (408|413|500)");

  private final Dialer dialer;
  private final MethodDescriptor<Q, R> method;
  private final CallOptions options;
  private final Context context = Context.current();
  private Listener<R> listener;
  private Metadata requestHeaders;
  private Attempt attempt;
  /** Null once the call can no longer move. */
  private List<Consumer<ClientCall<Q, R>>> replay = new ArrayList<>();
  private int movesLeft;
  private boolean cancelled;

  FailoverCall(Dialer dialer, MethodDescriptor<Q, R> method, CallOptions options) {
    this.dialer = dialer;
    this.method = method;
    this.options = options;
    this.movesLeft = dialer.addressCount();
  }

  @Override
  public synchronized void start(Listener<R> responses, Metadata headers) {
    listener = responses;
    requestHeaders = headers;
    requestHeaders.put(FEATURES, Features.DECLARED);
    context.run(this::dial);
  }

  @Override
  public void request(int messages) {
    take(call -> call.request(messages));
  }

  @Override
  public void sendMessage(Q message) {
    take(call -> call.sendMessage(message));
  }

  @Override
  public void halfClose() {
    take(ClientCall::halfClose);
  }

  @Override
  public synchronized boolean isReady() {
    return attempt.call.isReady();
  }

  @Override
  public synchronized void cancel(String message, Throwable cause) {
    cancelled = true;
    if (attempt != null) {
      attempt.call.cancel(message, cause);
    }
  }

  private synchronized void take(Consumer<ClientCall<Q, R>> step) {
    if (replay != null && replay.add(step) && replay.size() > REPLAY_STEPS) {
      replay = null;
    }
    // A call that timed out while connecting refuses further steps, and its listener is about to hear of it.
    if (!attempt.unanswered) {
      step.accept(attempt.call);
    }
  }

  private void dial() {
    var headers = new Metadata();
    headers.merge(requestHeaders);
    // Under the dialer's lock, so that the line is not dropped before the call is on it.
    synchronized (dialer) {
      attempt = new Attempt(dialer.line());
      attempt.timer = Threads.after(dialer.connectTimeout, attempt::giveUpConnecting);
      attempt.call.start(attempt, headers);
    }
    replay.forEach(step -> step.accept(attempt.call));
  }

  /** Returns the status for the caller, or null if the call has moved to another address. */
  private synchronized Status conclude(Attempt ended, Status status, Metadata trailers) {
    ended.timer.cancel(false);
    if (status.isOk() || cancelled || context.isCancelled() || status.getCause() instanceof WaybillException) {
      return status;
    }
    if (dialer.isClosed()) {
      return Status.CANCELLED.withDescription("The connection has been closed.");
    }
    var told = WaybillException.toldIn(status, trailers);
    if (told != null && !told.is("STANDBY")) {
      var error = options.getCredentials() instanceof SignIn signIn ? signIn.noteFailure(told) : told;
      return error == told ? status : error.toStatus();
    }
    // A proxy that turns one call away may well go on serving the others.
    var refusal = PROXY_REFUSAL.matcher(String.valueOf(status.getDescription()));
    if (refusal.find()) {
      var message = "A proxy at " + ended.line.address() + " ended the call with " + refusal.group() + ".";
      return new WaybillException("UNREACHABLE", message, Map.of("http_status", refusal.group(1)), null).toStatus();
    }
    if (!BROKEN.contains(status.getCode())) {
      return status;
    }
    dialer.moveOn(ended.line, told == null ? "" : told.metadata().getOrDefault("active_address", ""));
    boolean elsewhere = !dialer.line().address().equals(ended.line.address());
    if (replay == null || ended.reached && told == null || !elsewhere || movesLeft-- == 0) {
      return told == null ? ended.unreachable(status).toStatus() : status;
    }
    context.run(this::dial);
    return null;
  }

  /** The call at one address. */
  private final class Attempt extends Listener<R> {
    final Dialer.Line line;
    final ClientCall<Q, R> call;
    Future<?> timer;
    /** Whether the request has left on a connection, so that a server may have acted on it. */
    volatile boolean reached;
    boolean unanswered;
    /** Held back until it is sure that this attempt is the last. */
    private Metadata responseHeaders;

    Attempt(Dialer.Line line) {
      this.line = line;
      this.call = line.channel().newCall(method, options.withStreamTracerFactory(new ClientStreamTracer.Factory() {
        @Override
        public ClientStreamTracer newClientStreamTracer(ClientStreamTracer.StreamInfo info, Metadata headers) {
          return new ClientStreamTracer() {
            @Override
            public void outboundHeaders() {
              reached = true;
            }
          };
        }
      }));
    }

    @Override
    public void onHeaders(Metadata headers) {
      responseHeaders = headers;
    }

    @Override
    public void onMessage(R message) {
      if (responseHeaders != null) {
        synchronized (FailoverCall.this) {
          replay = null;
          timer.cancel(false);
        }
        if (dialer.signIn != null) {
          dialer.signIn.noteAnswer();
        }
        passHeaders();
      }
      listener.onMessage(message);
    }

    @Override
    public void onReady() {
      listener.onReady();
    }

    @Override
    public void onClose(Status status, Metadata trailers) {
      var concluded = conclude(this, status, trailers);
      if (concluded != null) {
        passHeaders();
        listener.onClose(concluded, trailers);
      }
    }

    /** A frozen server's kernel still accepts connections, on which gRPC would wait for ever. */
    void giveUpConnecting() {
      synchronized (FailoverCall.this) {
        if (!reached && line.channel().getState(false) != ConnectivityState.READY) {
          unanswered = true;
          call.cancel("no answer", null);
        }
      }
    }

    WaybillException unreachable(Status status) {
      var cause = status.getCause();
      var why = cause == null ? status.getDescription() : Throwables.getRootCause(cause).getMessage();
      var message = reached
          ? "The connection to " + line.address() + " was lost."
          : "Cannot reach a server at " + line.address() + " (" + why + "). "
              + "Check the address, that the server is running, and that both ends agree on TLS.";
      return new WaybillException("UNREACHABLE", message, Map.of("address", line.address().toString()), cause);
    }

    private void passHeaders() {
      if (responseHeaders != null) {
        listener.onHeaders(responseHeaders);
        responseHeaders = null;
      }
    }
  }
}
