package waybill.client;

import java.time.Duration;
import java.util.concurrent.ThreadLocalRandom;

/** Pauses between attempts. They double up to a ceiling, and are spread so that callers do not return in step. */
final class Backoff {
  private final long firstMs;
  private final long longestMs;
  private long ceilingMs;

  Backoff(long firstMs, long longestMs) {
    this.firstMs = firstMs;
    this.longestMs = longestMs;
    this.ceilingMs = firstMs;
  }

  Duration next() {
    long ms = ThreadLocalRandom.current().nextLong(ceilingMs / 2, ceilingMs);
    ceilingMs = Math.min(ceilingMs * 2, longestMs);
    return Duration.ofMillis(ms);
  }

  void reset() {
    ceilingMs = firstMs;
  }
}
