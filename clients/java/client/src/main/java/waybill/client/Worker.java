package waybill.client;

import java.lang.System.Logger.Level;
import java.time.Duration;
import java.util.Objects;
import java.util.function.BiConsumer;

/**
 * Runs a {@link Handler} on a client's events. It sizes its own prefetch, extends deadlines, keeps the order of each
 * key across retries, and goes on through reconnections.
 */
public final class Worker implements AutoCloseable {
  private final Session session;
  private final Dispatcher dispatcher;

  Worker(Session session, Dispatcher dispatcher) {
    this.session = session;
    this.dispatcher = dispatcher;
  }

  /** Asks it to stop, and returns at once. Running handlers finish, and the rest returns to the queue. */
  public void stop() {
    session.locked(dispatcher::stop);
  }

  /**
   * Waits until it has stopped, and its last acknowledgement is confirmed.
   *
   * @throws WaybillException if it stopped unasked, as when an operator ended the session
   */
  public void await() {
    Threads.awaitEnd(dispatcher.done);
  }

  /** Stops it, and waits for that unless the caller is one of its handlers. */
  @Override
  public void close() {
    stop();
    if (!isCaller()) {
      dispatcher.done.join();
    }
  }

  boolean isCaller() {
    synchronized (session) {
      return dispatcher.isCaller();
    }
  }

  /** The settings of a worker, from {@link WaybillClient#worker()}. */
  public static final class Builder {
    private static final System.Logger LOG = System.getLogger(Worker.class.getName());

    private final WaybillClient client;
    private int concurrency = 1;
    private Duration maxHandlerTime = Duration.ofHours(1);
    private BiConsumer<Throwable, ReceivedEvent> onError =
        (error, event) -> LOG.log(Level.WARNING, "The handler failed on " + event + ".", error);

    Builder(WaybillClient client) {
      this.client = client;
    }

    /** How many handlers run at once, each on a thread, up to 10,000. Events of one key never do. Default: one. */
    public Builder concurrency(int handlers) {
      concurrency = Limits.inRange("concurrency", handlers, 1, Limits.BATCH_EVENTS);
      return this;
    }

    /**
     * Where the group sets a deadline, how long that is extended for one handler. The event then fails, and the handler
     * is interrupted and no longer waited for. Default: an hour.
     */
    public Builder maxHandlerTime(Duration time) {
      maxHandlerTime = Limits.upTo("maxHandlerTime", time, Limits.LONGEST_DELAY);
      return this;
    }

    /** Is told of what a handler threw. If it throws in turn, the worker stops with that. Default: a logged warning. */
    public Builder onError(BiConsumer<Throwable, ReceivedEvent> listener) {
      onError = Objects.requireNonNull(listener);
      return this;
    }

    /** Starts the worker in the background. Its threads are daemons, so they do not keep the program alive. */
    public Worker start(Handler handler) {
      Objects.requireNonNull(handler);
      return client.start(new Dispatcher.Options(handler, concurrency, maxHandlerTime, onError));
    }

    /** Runs the worker until the client is closed or the calling thread is interrupted, and stops it gracefully. */
    public void run(Handler handler) {
      try (var worker = start(handler)) {
        worker.await();
      } catch (WaybillException error) {
        if (!(error.getCause() instanceof InterruptedException)) {
          throw error;
        }
      }
    }
  }
}
