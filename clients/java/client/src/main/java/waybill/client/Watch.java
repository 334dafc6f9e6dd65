package waybill.client;

import io.grpc.Context;
import io.grpc.StatusRuntimeException;
import java.util.Iterator;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.LongFunction;
import waybill.v1.Gap;

/**
 * Follows a Broker's traces or its activity. After a lost connection it resumes where it stopped, and reports a gap if
 * entries were missed. Its callbacks run one at a time, and the stream waits for them.
 */
public final class Watch implements AutoCloseable {
  private final Context.CancellableContext context = Context.ROOT.withCancellation();
  private final CompletableFuture<Void> started = new CompletableFuture<>();
  /** Completes with why it failed, or with null. */
  private final CompletableFuture<Throwable> done = new CompletableFuture<>();
  private final Backoff backoff = new Backoff(50, 2000);
  private volatile long nextNumber;
  private volatile Thread reader;

  /** One response. Its gap is null if nothing was missed. */
  record Page<T>(List<T> entries, Gap gap, long nextNumber) {}

  Watch(long fromNumber) {
    nextNumber = fromNumber;
  }

  /** The {@code from_number} with which another watch would go on from here, without missing an entry. */
  public long nextNumber() {
    return nextNumber;
  }

  /**
   * Waits until it or its connection is closed.
   *
   * @throws RuntimeException what a callback threw, or a {@link WaybillException} that waiting cannot cure
   */
  public void await() {
    Threads.awaitEnd(done);
  }

  /** Ends it. No callback runs after this has returned. */
  @Override
  public void close() {
    context.cancel(null);
    if (reader != Thread.currentThread()) {
      done.join();
    }
  }

  CompletableFuture<?> done() {
    return done;
  }

  /** Returns once the server is watching, and throws if the first attempt fails. */
  <R, T> void start(
      LongFunction<Iterator<R>> open, Function<R, Page<T>> toPage, Consumer<T> onEntry, Consumer<Gap> onGap) {
    Threads.POOL.execute(context.wrap(() -> follow(() -> {
      for (var responses = open.apply(nextNumber); responses.hasNext(); ) {
        pass(toPage.apply(responses.next()), onEntry, onGap);
      }
    })));
    try {
      Threads.await(started);
    } catch (WaybillException error) {
      close();
      throw error;
    }
  }

  private void follow(Runnable attempt) {
    reader = Thread.currentThread();
    Throwable failure = null;
    try {
      while (!context.isCancelled()) {
        tryOnce(attempt);
        pause();
      }
    } catch (CallbackFailure thrown) {
      failure = thrown.getCause();
    } catch (WaybillException error) {
      failure = context.isCancelled() ? null : error;
    } catch (RuntimeException | Error thrown) {
      failure = thrown;
    } finally {
      context.cancel(null);
      reader = null;
      started.completeExceptionally(failure != null ? failure : new WaybillException("CANCELLED", "It was closed."));
      done.complete(failure);
    }
  }

  private void tryOnce(Runnable attempt) {
    try {
      attempt.run();
    } catch (StatusRuntimeException thrown) {
      var error = WaybillException.from(thrown);
      if (!started.isDone() || !error.retryable()) {
        throw error;
      }
    }
  }

  private <T> void pass(Page<T> page, Consumer<T> onEntry, Consumer<Gap> onGap) {
    backoff.reset();
    if (nextNumber == 0 && page.entries().isEmpty()) {
      nextNumber = page.nextNumber();
    }
    started.complete(null);
    try {
      if (page.gap() != null) {
        onGap.accept(page.gap());
      }
      for (var entry : page.entries()) {
        if (context.isCancelled()) {
          return;
        }
        onEntry.accept(entry);
      }
    } catch (RuntimeException thrown) {
      throw new CallbackFailure(thrown);
    }
    nextNumber = page.nextNumber();
  }

  private void pause() {
    var over = new CompletableFuture<Void>();
    Context.CancellationListener wake = cancelled -> over.complete(null);
    context.addListener(wake, Runnable::run);
    Threads.after(backoff.next(), () -> over.complete(null));
    over.join();
    context.removeListener(wake);
  }

  /** Keeps what a callback throws from being taken for a failure of the stream. */
  private static final class CallbackFailure extends RuntimeException {
    private static final long serialVersionUID = 1;

    CallbackFailure(RuntimeException thrown) {
      super(thrown);
    }
  }
}
