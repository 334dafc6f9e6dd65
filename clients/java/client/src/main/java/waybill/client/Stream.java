package waybill.client;

import io.grpc.CallOptions;
import io.grpc.ClientCall;
import io.grpc.Context;
import io.grpc.Metadata;
import io.grpc.MethodDescriptor;
import io.grpc.Status;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;

/** One of a session's streaming calls. It is used, and calls back, with the session's lock held. */
final class Stream<Q, R> {
  /** Completes after {@code onEnd}, or when the stream is cancelled. */
  final CompletableFuture<Void> ended = new CompletableFuture<>();

  private final ClientCall<Q, R> call;
  private boolean over;
  private boolean halfClosed;
  private boolean paused;
  /** Whether the next response has yet to be asked for, because of a pause. */
  private boolean owed;

  /** {@code onEnd} gets null if the server ended the stream well after {@link #halfClose}. */
  Stream(Session session, MethodDescriptor<Q, R> method, Consumer<R> onMessage, Consumer<WaybillException> onEnd) {
    // The caller may be serving a gRPC call of its own, whose end must not cancel this one.
    var outer = Context.ROOT.attach();
    try {
      call = session.dialer.newCall(method, CallOptions.DEFAULT);
    } finally {
      Context.ROOT.detach(outer);
    }
    call.start(new ClientCall.Listener<>() {
      @Override
      public void onMessage(R response) {
        synchronized (session) {
          if (!over) {
            onMessage.accept(response);
            owed = true;
            pause(paused);
          }
        }
      }

      @Override
      public void onClose(Status status, Metadata trailers) {
        var failure = status.isOk() ? Status.UNAVAILABLE.withDescription("The stream was ended.") : status;
        synchronized (session) {
          if (!over) {
            over = true;
            onEnd.accept(status.isOk() && halfClosed ? null : WaybillException.from(failure, trailers));
            ended.complete(null);
          }
        }
      }
    }, new Metadata());
    call.request(1);
  }

  void write(Q request) {
    if (!over && !halfClosed) {
      call.sendMessage(request);
    }
  }

  /** Says that no more will be written. Responses still come. */
  void halfClose() {
    if (!over && !halfClosed) {
      halfClosed = true;
      call.halfClose();
    }
  }

  /** Stops or resumes the reading of responses. */
  void pause(boolean pause) {
    paused = pause;
    if (owed && !paused && !over) {
      owed = false;
      call.request(1);
    }
  }

  /** No callback follows. */
  void cancel() {
    if (!over) {
      over = true;
      call.cancel("The stream is no longer needed.", null);
      ended.complete(null);
    }
  }
}
