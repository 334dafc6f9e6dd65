package waybill.client;

import java.time.Duration;
import java.util.List;
import java.util.concurrent.Future;
import java.util.function.Supplier;
import waybill.v1.ConsumeRequest;
import waybill.v1.Extension;

/** Extends the deadlines of the events that a feed holds, and knows until when those that wait are surely its own. */
final class Deadlines {
  /** Below these, a deadline is too short for any round trip, and events are handed out regardless. */
  private static final long LEAST_TICK_MS = 10;
  private static final long LEAST_SAFE_MS = 100;

  private final Settler settler;
  private final Supplier<List<ReceivedEvent>> due;
  /** The group's deadline. Zero: none, or the server does not say. */
  private long ms;
  private long safeUntil;
  private Future<?> timer;
  /** Counts the timers, so that one which was cancelled too late does nothing. */
  private long round;

  /** {@code due} gives the events to extend. It is asked three times in each deadline. */
  Deadlines(Settler settler, Supplier<List<ReceivedEvent>> due) {
    this.settler = settler;
    this.due = due;
  }

  boolean apply() {
    return ms > 0;
  }

  /** Whether an event that waits may have missed its deadline, as after a long pause of the process. */
  boolean lapsed() {
    return ms > 0 && Threads.nowMs() >= safeUntil;
  }

  /** Takes the group's deadline, and a time before which no event with that deadline was handed out. */
  void learn(long deadlineMs, long since) {
    if (deadlineMs == ms) {
      return;
    }
    boolean applied = apply();
    ms = deadlineMs;
    safeUntil = applied ? Math.min(safeUntil, safeFrom(since)) : safeFrom(since);
    stop();
    if (ms > 0) {
      settler.listenForLosses();
      // What waits under an earlier deadline is extended at once.
      schedule(applied ? 0 : ms / 3);
    }
  }

  /** Nothing waits, so whatever comes has its whole time. */
  void restart() {
    safeUntil = safeFrom(Threads.nowMs());
  }

  void stop() {
    round++;
    if (timer != null) {
      timer.cancel(false);
    }
  }

  private void schedule(long delayMs) {
    long scheduled = round;
    timer = settler.session.after(Duration.ofMillis(Math.max(delayMs, LEAST_TICK_MS)), () -> {
      if (round == scheduled) {
        tick();
      }
    });
  }

  private void tick() {
    long safe = safeFrom(Threads.nowMs());
    schedule(ms / 3);
    var events = due.get();
    if (events.isEmpty()) {
      restart();
      return;
    }
    var extension = Extension.newBuilder().setDeadline(Limits.span("deadline", Duration.ofMillis(ms)));
    events.forEach(event -> extension.addReceipts(event.receipt()));
    settler.settle(ConsumeRequest.newBuilder().addExtend(extension))
        .finished.thenRun(() -> safeUntil = Math.max(safeUntil, safe));
  }

  /** A sixth is left for the time that an event or an extension is on its way. */
  private long safeFrom(long time) {
    return time + Math.max(5 * ms / 6, LEAST_SAFE_MS);
  }
}
