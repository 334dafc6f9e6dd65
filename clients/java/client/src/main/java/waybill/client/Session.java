package waybill.client;

import static waybill.client.ConnectionState.CLOSED;
import static waybill.client.ConnectionState.CONNECTED;
import static waybill.client.ConnectionState.RECONNECTING;

import io.grpc.Channel;
import java.time.Duration;
import java.util.Collection;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import java.util.function.BooleanSupplier;
import waybill.v1.CloseSessionRequest;
import waybill.v1.HistoryGap;
import waybill.v1.HoldSessionRequest;
import waybill.v1.HoldSessionResponse;
import waybill.v1.OpenSessionRequest;
import waybill.v1.SessionServiceGrpc;

/**
 * Keeps a session open on one client: holds it on a stream, and replaces it when that is lost. It is also the client's
 * lock, which guards its fields.
 */
final class Session {
  static final int CLOSE_TIMEOUT_SECONDS = 5;

  /** A session whose opening was never heard of blocks its client for this long. */
  private static final Duration UNHELD = Duration.ofSeconds(15);

  final Dialer dialer;
  final Channel channel;
  final Callbacks callbacks = new Callbacks();
  /** Sent again at each reconnection, which so recreates a temporary client and its subscriptions. */
  final OpenSessionRequest.Builder request;
  /** Called at each change of state. */
  final List<Runnable> listeners = new CopyOnWriteArrayList<>();

  volatile ConnectionState state = RECONNECTING;
  volatile String clientId = "";
  volatile List<HistoryGap> historyGaps = List.of();
  String token = "";
  /** That of the present token, or of the last. */
  Settler settler;
  /** Why it is not connected. Null if the program closed it. */
  WaybillException cause;

  /** Those of the server on which it was last opened. */
  private List<String> features = List.of();
  private Stream<HoldSessionRequest, HoldSessionResponse> hold;

  Session(Dialer dialer, Channel channel, OpenSessionRequest request) {
    this.dialer = dialer;
    this.channel = channel;
    this.request = request.toBuilder()
        .setIdleTimeout(Limits.span("idleTimeout", UNHELD))
        .putPlatform("language", "Java")
        .putPlatform("java", Runtime.version().toString())
        .putPlatform("pid", Long.toString(ProcessHandle.current().pid()));
  }

  /** Blocks, so the lock must not be held. */
  void open() {
    var opening = opening();
    var opened = WaybillException.calling(() -> SessionServiceGrpc.newBlockingStub(channel).openSession(opening));
    var held = new CompletableFuture<Void>();
    synchronized (this) {
      token = opened.getSession();
      clientId = opened.getClientId();
      features = opened.getFeaturesList();
      if (opening.hasStartTime()) {
        historyGaps = opened.getGapsList();
      }
      if (state != CLOSED) {
        startHolding(held);
      }
    }
    if (state == CLOSED) {
      release(opened.getSession(), false);
    } else {
      Threads.await(held);
    }
  }

  /** Reports that a call under a token failed in a way that may have lost events in flight. */
  synchronized void replace(String failedToken, WaybillException error) {
    // The holding stream is about to say why the session ended, and so whether to come back.
    if (!error.endsSession() && failedToken.equals(token) && state == CONNECTED) {
      var oldHold = hold;
      enter(RECONNECTING, error);
      reconnect(new Backoff(50, 2000), oldHold);
    }
  }

  /** Waits while the client is reconnecting, since its old token is of no use. Throws if it is closed. */
  synchronized Settler connected() {
    await(() -> state != RECONNECTING);
    if (state == CLOSED) {
      throw failure().here();
    }
    return settler;
  }

  /** Waits for a condition, whose changes are announced by {@code notifyAll}. */
  synchronized void await(BooleanSupplier condition) {
    try {
      while (!condition.getAsBoolean()) {
        wait();
      }
    } catch (InterruptedException interrupted) {
      throw WaybillException.interrupted(interrupted);
    }
  }

  /** Runs a task under the lock, after a delay. One that is cancelled may have started, and so checks for itself. */
  Future<?> after(Duration delay, Runnable task) {
    return Threads.after(delay, () -> locked(task));
  }

  /** Runs a task under the lock, on another thread. */
  void soon(Runnable task) {
    Threads.POOL.execute(() -> locked(task));
  }

  synchronized void locked(Runnable task) {
    task.run();
  }

  boolean has(String feature) {
    return features.contains(feature);
  }

  void require(Collection<String> needed) {
    if (!features.containsAll(needed)) {
      Features.require(needed, features, dialer.authority());
    }
  }

  /** The error for what cannot be done without a session. */
  WaybillException failure() {
    return cause != null ? cause : new WaybillException("WRONG_STATE", "The client \"" + clientId + "\" is closed.");
  }

  /** Blocks, so the lock must not be held. */
  void close(boolean destroyClient) {
    String open;
    WaybillException failure;
    synchronized (this) {
      open = state == CONNECTED ? token : null;
      failure = failure();
      enter(CLOSED, null);
    }
    boolean released = false;
    try {
      if (open != null) {
        released = release(open, destroyClient);
      } else if (destroyClient) {
        throw failure.here();
      }
    } finally {
      synchronized (this) {
        // The server ends the hold of a closed session. It drops a connection on which too many streams are cut.
        if (hold != null && !released) {
          hold.cancel();
        }
      }
    }
  }

  /** A start time is not sent again: a temporary client that is made anew would get its past twice. */
  private synchronized OpenSessionRequest opening() {
    return token.isEmpty()
        ? request.build()
        : request.clone().setReplaceSession(token).setClientId(clientId).setMustCreate(false).clearStartTime().build();
  }

  private void startHolding(CompletableFuture<Void> held) {
    var heldToken = token;
    hold = new Stream<>(this, SessionServiceGrpc.getHoldSessionMethod(), confirmation -> {
      enter(CONNECTED, null);
      held.complete(null);
    }, error -> {
      var end = error != null ? error : new WaybillException("SESSION_ENDED", "The server ended the session.");
      if (!held.completeExceptionally(end) && heldToken.equals(token) && state == CONNECTED) {
        holdEnded(end);
      }
    });
    hold.ended.thenRun(() -> held.complete(null));
    hold.write(HoldSessionRequest.newBuilder().setSession(token).build());
    hold.halfClose();
  }

  /** An operator who ends a session means it, so that is the one loss that is not repaired. */
  private void holdEnded(WaybillException error) {
    if (error.retryable()) {
      replace(token, error);
    } else {
      enter(CLOSED, error);
    }
  }

  /** The old hold is kept meanwhile: dropping it would destroy a temporary client, and its queue, for nothing. */
  private void reconnect(Backoff backoff, Stream<?, ?> oldHold) {
    Threads.after(backoff.next(), () -> {
      try {
        if (state == RECONNECTING) {
          open();
        }
      } catch (WaybillException error) {
        synchronized (this) {
          if (state == RECONNECTING && (error.retryable() || error.is("CLIENT_IN_USE", "SESSION_NOT_FOUND"))) {
            cause = error;
            reconnect(backoff, oldHold);
            return;
          }
          enter(CLOSED, error);
        }
      }
      locked(oldHold::cancel);
    });
  }

  /** False if the server did not confirm it. */
  private boolean release(String open, boolean destroyClient) {
    var closing = CloseSessionRequest.newBuilder().setSession(open).setDestroyClient(destroyClient).build();
    var stub = SessionServiceGrpc.newBlockingStub(channel).withDeadlineAfter(CLOSE_TIMEOUT_SECONDS, TimeUnit.SECONDS);
    try {
      WaybillException.calling(() -> stub.closeSession(closing));
      return true;
    } catch (WaybillException error) {
      // The session ends anyway when its holding stream does.
      if (destroyClient) {
        throw error;
      }
      return false;
    }
  }

  private void enter(ConnectionState next, WaybillException why) {
    if (state == CLOSED) {
      return;
    }
    state = next;
    cause = why;
    if (next == CONNECTED) {
      settler = new Settler(this);
    } else if (settler != null) {
      settler.end(failure());
    }
    listeners.forEach(Runnable::run);
    notifyAll();
  }
}
