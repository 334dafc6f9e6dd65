package waybill.client;

import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.function.BiConsumer;

/** Runs a handler on a client's events, through reconnections: keys in parallel, and each key in order. */
final class Dispatcher {
  /** Completes once it has stopped and drained: with why it failed, or with null. */
  final CompletableFuture<Throwable> done = new CompletableFuture<>();

  private final Session session;
  private final Inbox inbox;
  private final Options options;
  private final PrefetchWindow window;
  private final Runnable follow = this::follow;
  private final Set<Runner> runners = new HashSet<>();
  /** The kinds of the events being handled. They outlast a session, as their handlers do. */
  private final Set<String> busy = new HashSet<>();
  /** Completes when it is stopping and the last handler has finished. */
  private final CompletableFuture<Void> idle = new CompletableFuture<>();
  /** Null without a session. */
  private Feed feed;
  /** Whether a runner has yet to get its thread. */
  private boolean hiring;
  private boolean stopping;
  private Throwable failure;

  record Options(
      Handler handler, int concurrency, Duration maxHandlerTime, BiConsumer<Throwable, ReceivedEvent> onError) {}

  Dispatcher(Session session, Inbox inbox, Options options) {
    this.session = session;
    this.inbox = inbox;
    this.options = options;
    this.window = new PrefetchWindow(options.concurrency());
  }

  void start() {
    session.listeners.add(follow);
    follow();
  }

  /** Returns what was fetched ahead, lets running handlers finish, and then waits for all settling to be confirmed. */
  void stop() {
    if (stopping) {
      return;
    }
    stopping = true;
    var drained = feed == null ? idle : CompletableFuture.allOf(feed.drain(), idle);
    drained.thenCompose(all -> {
      session.listeners.remove(follow);
      dropFeed();
      return session.settler.flush();
    }).thenRun(() -> done.complete(failure));
    noteIdle();
  }

  /** Whether the caller is one of its handlers, which must not wait for it to be done. */
  boolean isCaller() {
    return runners.stream().anyMatch(runner -> runner.thread == Thread.currentThread());
  }

  /** How many events may wait or be on their way now. */
  int room() {
    return options.concurrency() + window.ahead() - runners.size();
  }

  /** Zero: no limit. */
  int maxPerKey() {
    return options.concurrency() > 1 ? window.perKey() : 0;
  }

  /** The events being handled under a token, whose deadlines are to be extended. One that has had its time fails. */
  List<ReceivedEvent> running(Settler settler) {
    long now = System.nanoTime();
    for (var runner : List.copyOf(runners)) {
      if (now - runner.startNanos >= options.maxHandlerTime().toNanos()) {
        expire(runner);
      }
    }
    return runners.stream()
        .map(runner -> runner.event).filter(event -> event.settler == settler && !event.settled).toList();
  }

  /** Starts a runner if an event can be taken. Each starts the next, so quick handlers need only a few threads. */
  void hire() {
    var event = hiring || runners.size() == options.concurrency() ? null : takeAny();
    if (event != null) {
      hiring = true;
      var runner = new Runner(event);
      runners.add(runner);
      Threads.POOL.execute(runner);
    }
    topUp();
  }

  /** The feed's stream has failed. The session deals with what may pass, and with its own end. */
  void broke(WaybillException error) {
    if (!stopping && !error.retryable() && !error.endsSession()) {
      halt(error);
    }
  }

  private void follow() {
    dropFeed();
    if (stopping) {
      return;
    }
    if (session.state == ConnectionState.CLOSED) {
      halt(session.failure());
    } else if (session.state == ConnectionState.CONNECTED) {
      feed = new Feed(session.settler, inbox, this);
      hire();
    }
  }

  private void dropFeed() {
    if (feed != null) {
      feed.abandon();
      feed = null;
    }
  }

  private void topUp() {
    if (feed != null) {
      feed.topUp();
    }
  }

  private ReceivedEvent takeAfter(ReceivedEvent event) {
    if (feed != null && window.isExceededBy(feed.size())) {
      feed.recallAll();
    }
    var next = stopping || feed == null ? null : feed.takeParked(event.kind());
    if (next != null) {
      return next;
    }
    busy.remove(event.kind());
    return takeAny();
  }

  private ReceivedEvent takeAny() {
    var event = stopping || feed == null ? null : feed.take(busy);
    if (event != null && !event.kind().isEmpty()) {
      busy.add(event.kind());
    }
    return event;
  }

  /** The handler is interrupted and no longer waited for, and another takes its place. */
  private void expire(Runner runner) {
    var event = runner.event;
    var error = new WaybillException("TIMED_OUT", "The handler ran for over " + options.maxHandlerTime() + ".");
    event.retry(error);
    // Its key's parked events would otherwise be left with no runner.
    if (feed != null) {
      feed.recall(event.kind());
    }
    busy.remove(event.kind());
    runners.remove(runner);
    if (runner.thread != null) {
      runner.thread.interrupt();
    }
    Threads.POOL.execute(() -> report(error, event));
    session.soon(() -> {
      noteIdle();
      hire();
    });
  }

  /** Calls the program, so the lock must not be held. */
  private void report(Throwable error, ReceivedEvent event) {
    try {
      options.onError().accept(error, event);
    } catch (RuntimeException | Error thrown) {
      session.locked(() -> halt(thrown));
    }
  }

  private void halt(Throwable error) {
    if (failure == null) {
      failure = error;
    }
    stop();
  }

  private void noteIdle() {
    if (stopping && runners.isEmpty()) {
      idle.complete(null);
    }
  }

  /** One handler after another, on one thread, for as long as there are events. */
  private final class Runner implements Runnable {
    ReceivedEvent event;
    long startNanos = System.nanoTime();
    Thread thread;

    Runner(ReceivedEvent event) {
      this.event = event;
    }

    @Override
    public void run() {
      synchronized (session) {
        thread = Thread.currentThread();
        hiring = false;
        hire();
        if (!runners.contains(this)) {
          return;
        }
      }
      do {
        event.handled = true;
        var thrown = inbox.publisher().tracing.process(event, options.handler());
        if (thrown != null && giveBack(thrown)) {
          report(thrown, event);
        }
      } while (advance());
    }

    /** False if the event has failed already, for running too long. */
    private boolean giveBack(Throwable thrown) {
      synchronized (session) {
        boolean hired = runners.contains(this);
        if (hired) {
          event.retry(thrown);
        }
        return hired;
      }
    }

    /** Acknowledges the event unless it is settled, and takes the next. False if there is none. */
    private boolean advance() {
      synchronized (session) {
        Thread.interrupted(); // One handler's interruption is not the next one's.
        if (!runners.contains(this)) {
          return false;
        }
        if (!event.settled) {
          event.settled = true;
          event.settler.acknowledge(event.receipt());
        }
        long now = System.nanoTime();
        window.handled((now - startNanos) / 1e6);
        startNanos = now;
        event = takeAfter(event);
        if (event == null) {
          runners.remove(this);
          noteIdle();
        }
        topUp();
        return event != null;
      }
    }
  }
}
