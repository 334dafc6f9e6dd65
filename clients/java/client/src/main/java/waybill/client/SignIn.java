package waybill.client;

import io.grpc.CallCredentials;
import io.grpc.Channel;
import io.grpc.Metadata;
import java.time.Duration;
import java.util.Set;
import java.util.UUID;
import java.util.concurrent.Executor;
import java.util.concurrent.Future;
import java.util.concurrent.TimeUnit;
import waybill.v1.RenewSignInRequest;
import waybill.v1.SecurityServiceGrpc;

/**
 * The {@code authorization} header of one connection. A token or password from a file or a function is kept fresh: a
 * new one is shown to the server, which carries the open streams over to it, and is used only once that has worked.
 */
final class SignIn extends CallCredentials {
  private static final Metadata.Key<String> AUTHORIZATION = Dialer.header("authorization");
  private static final Metadata.Key<String> RENEWAL = Dialer.header("waybill-renewal");
  private static final long SHORTEST_PAUSE_MS = 250;
  /** Between two looks at a file, and at a function whose token has ended. */
  private static final long POLL_MS = 2000;
  /** After the server has refused what a file or a function gave. Each refusal is an entry in its log. */
  private static final long REFUSED_PAUSE_MS = 10_000;

  private final Secret secret;
  private final Channel channel;
  /** Tells the server which streams a renewal is for, where a proxy or a new connection hides that. */
  private final String renewalId = UUID.randomUUID().toString();
  /** Held during a fetch, so that calls which wait for a token share one. */
  private final Object fetching = new Object();
  private String text;
  /** By the wall clock, which also counts the time that a machine was asleep. */
  private long endMs;
  private boolean refused;
  private volatile boolean accepted;
  private Future<?> timer;
  private boolean closed;

  SignIn(Secret secret, Channel channel) {
    this.secret = secret;
    this.channel = channel;
    if (secret.first() != null) {
      adopt(secret.first());
    }
  }

  @Override
  public void applyRequestMetadata(RequestInfo request, Executor executor, MetadataApplier applier) {
    var atHand = usable();
    if (atHand != null) {
      applier.apply(headers(atHand));
      return;
    }
    Threads.POOL.execute(() -> {
      try {
        applier.apply(headers(refresh()));
      } catch (WaybillException error) {
        applier.fail(error.toStatus());
      }
    });
  }

  /** The server has answered a call. */
  void noteAnswer() {
    if (!accepted) {
      accepted = true;
    }
  }

  /** Takes note of why a call failed, and returns the error for its caller. */
  synchronized WaybillException noteFailure(WaybillException error) {
    if (!secret.changes() || !error.is("UNAUTHENTICATED")) {
      return error;
    }
    refused = true;
    // A source that has worked may work again, so a client reconnects and does not give up.
    if (!accepted || !Set.of("expired", "key").contains(error.metadata().getOrDefault("token_fault", ""))) {
      return error;
    }
    var message = "No new token came in time. " + error.getMessage();
    return new WaybillException("ISSUER_UNAVAILABLE", message, error.metadata(), null);
  }

  synchronized void close() {
    closed = true;
    lookAfter(0);
  }

  /** Null if a new one must be fetched first. */
  private synchronized String usable() {
    if (!secret.changes()) {
      return text;
    }
    if (text == null || refused || System.currentTimeMillis() >= endMs) {
      return null;
    }
    if (timer == null) {
      lookAfter(pauseMs());
    }
    return text;
  }

  private String refresh() {
    synchronized (fetching) {
      var fresh = usable();
      if (fresh == null) {
        fresh = secret.fetch();
        adopt(fresh);
        lookAfter(pauseMs());
      }
      return fresh;
    }
  }

  private synchronized void adopt(String fresh) {
    if (!fresh.equals(text) || refused) {
      endMs = secret.endMs(fresh, System.currentTimeMillis());
    }
    text = fresh;
    refused = false;
  }

  private Metadata headers(String shown) {
    var headers = new Metadata();
    headers.put(AUTHORIZATION, secret.header(shown));
    if (secret.changes()) {
      headers.put(RENEWAL, renewalId);
    }
    return headers;
  }

  private synchronized long leftMs() {
    return endMs - System.currentTimeMillis();
  }

  /** Half of what is left, so that an issuer that is down gets several more tries. */
  private long pauseMs() {
    long leftMs = leftMs();
    long pauseMs = secret.isFile() ? Math.min(leftMs / 2, POLL_MS) : leftMs / 2;
    return leftMs <= 0 ? POLL_MS : Math.max(SHORTEST_PAUSE_MS, pauseMs);
  }

  private synchronized void lookAfter(long pauseMs) {
    if (timer != null) {
      timer.cancel(false);
    }
    timer = closed ? null : Threads.after(Duration.ofMillis(pauseMs), this::look);
  }

  private void look() {
    long leastPauseMs = 0;
    try {
      var fresh = secret.fetch();
      if (isNew(fresh)) {
        show(fresh);
        adopt(fresh);
      }
    } catch (WaybillException error) {
      // The old one is still in use. If that ends too, the calls will report the cause.
      if (error.is("UNAUTHENTICATED", "UNSUPPORTED") && (leftMs() <= 0 || leftMs() > 2 * REFUSED_PAUSE_MS)) {
        leastPauseMs = REFUSED_PAUSE_MS;
      }
    }
    lookAfter(Math.max(leastPauseMs, pauseMs()));
  }

  private synchronized boolean isNew(String fresh) {
    return !fresh.equals(text);
  }

  private void show(String fresh) {
    var credentials = new CallCredentials() {
      @Override
      public void applyRequestMetadata(RequestInfo request, Executor executor, MetadataApplier applier) {
        applier.apply(headers(fresh));
      }
    };
    var stub = SecurityServiceGrpc.newBlockingStub(channel).withCallCredentials(credentials);
    WaybillException.calling(
        () -> stub.withDeadlineAfter(10, TimeUnit.SECONDS).renewSignIn(RenewSignInRequest.getDefaultInstance()));
  }
}
