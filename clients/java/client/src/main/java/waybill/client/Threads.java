package waybill.client;

import com.google.common.base.Throwables;
import com.google.common.util.concurrent.ThreadFactoryBuilder;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Executor;
import java.util.concurrent.Executors;
import java.util.concurrent.Future;
import java.util.concurrent.ScheduledThreadPoolExecutor;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.TimeUnit;

/** The threads that all connections share. They are daemons, and end when they have been idle for a minute. */
final class Threads {
  private static final ThreadFactory FACTORY =
      new ThreadFactoryBuilder().setDaemon(true).setNameFormat("waybill-%d").build();
  private static final ScheduledThreadPoolExecutor TIMER = new ScheduledThreadPoolExecutor(1, FACTORY);

  static final Executor POOL = Executors.newCachedThreadPool(FACTORY);

  static {
    TIMER.setRemoveOnCancelPolicy(true);
    TIMER.setKeepAliveTime(1, TimeUnit.MINUTES);
    TIMER.allowCoreThreadTimeOut(true);
  }

  private Threads() {}

  /** Runs a task in the pool after a delay, unless the future is cancelled first. */
  static Future<?> after(Duration delay, Runnable task) {
    return TIMER.schedule(() -> POOL.execute(task), TimeUnit.NANOSECONDS.convert(delay), TimeUnit.NANOSECONDS);
  }

  /** Waits for a future, and throws its failure unwrapped. */
  static <T> T await(CompletableFuture<T> future) {
    try {
      return future.get();
    } catch (InterruptedException interrupted) {
      throw WaybillException.interrupted(interrupted);
    } catch (ExecutionException failed) {
      throw WaybillException.from(failed).here();
    }
  }

  /** Waits for a future that holds why something failed, or null, and throws that. */
  static void awaitEnd(CompletableFuture<Throwable> done) {
    var failure = await(done);
    if (failure != null) {
      Throwables.throwIfUnchecked(failure instanceof WaybillException known ? known.here() : failure);
    }
  }

  /** Monotonic. */
  static long nowMs() {
    return TimeUnit.NANOSECONDS.toMillis(System.nanoTime());
  }
}
