package waybill.client;

import com.google.common.util.concurrent.MoreExecutors;
import java.util.concurrent.Executor;

/** Runs the program's callbacks for one client: one at a time, in order, and never under the client's lock. */
final class Callbacks implements Executor {
  private final Executor sequence = MoreExecutors.newSequentialExecutor(Threads.POOL);
  private volatile Thread running;

  @Override
  public void execute(Runnable task) {
    sequence.execute(() -> {
      running = Thread.currentThread();
      try {
        task.run();
      } finally {
        running = null;
      }
    });
  }

  /** Whether the caller is such a callback, and so must not wait for a later one. */
  boolean isCaller() {
    return running == Thread.currentThread();
  }
}
