package waybill.client;

/** How much a worker fetches ahead: nothing while its handlers are slow or untried, and more with each quick one. */
final class PrefetchWindow {
  private static final int MOST_EVENTS = 1000;
  /** Handlers fetch ahead what they get through in about this time, which covers a round trip and a sync. */
  private static final double HORIZON_MS = 100;
  /** Events that would wait longer than this here are better off with other sessions. */
  private static final double LONGEST_WAIT_MS = 2000;
  /** What a handler is taken to cost that is too quick for the clock. */
  private static final double LEAST_MS = 0.001;
  /** The fewest handlers that the mean time is taken over. */
  private static final int LEAST_SAMPLE = 8;

  private final int concurrency;
  private int ahead;
  private double meanMs;

  PrefetchWindow(int concurrency) {
    this.concurrency = concurrency;
  }

  /** Events beyond those that the handlers can take at once. */
  int ahead() {
    return ahead;
  }

  /** What one handler gets through within the horizon, so that no key fills the window. Rounded, to change seldom. */
  int perKey() {
    return Integer.highestOneBit(1 + (int) Math.min(ahead, HORIZON_MS / meanMs));
  }

  void handled(double tookMs) {
    // The mean is over about one window, so that a pause of the collector does not close that.
    // A long time counts at once.
    meanMs = tookMs > HORIZON_MS ? tookMs : meanMs + (Math.max(tookMs, LEAST_MS) - meanMs) / (LEAST_SAMPLE + ahead);
    ahead = (int) Math.min(Math.min(ahead + 1, MOST_EVENTS), concurrency * Math.floor(HORIZON_MS / meanMs));
  }

  /** Whether so many waiting events are more than its share, now that handlers have become slower. */
  boolean isExceededBy(int waiting) {
    return waiting > concurrency && waiting * meanMs > LONGEST_WAIT_MS * concurrency;
  }
}
