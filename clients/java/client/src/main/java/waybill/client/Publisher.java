package waybill.client;

import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import waybill.v1.Event;

/** Numbers a client's events and gathers them into batches. No timer is involved, so a lone event leaves at once. */
final class Publisher {
  // A batch is cut well below the window, so that the caller, the server and the disk each have one to work on.
  private static final int BATCH_EVENTS = 500;
  private static final int BATCH_BYTES = 256 * Limits.KIB;
  /** With this many batches on their way, one that is not full waits for a confirmation, and grows meanwhile. */
  private static final int BATCHES_IN_FLIGHT = 4;
  /** A caller waits while the unanswered events take this much memory, counting the objects around each. */
  private static final int WINDOW_BYTES = 8 * Limits.MIB;
  private static final int EVENT_OVERHEAD = 256;

  final Tracing tracing;

  private final Session session;
  private final Outbox outbox;
  private PublishBatch open;
  /** Events so far: numbered, answered by the Broker or given up, and whose futures have been completed. */
  private long numbered;
  private long answered;
  private long completed;
  private long bytes;
  private boolean closed;

  Publisher(Session session, Tracing tracing, Duration retryFor) {
    this.session = session;
    this.tracing = tracing;
    this.outbox = new Outbox(session, this, retryFor);
  }

  CompletableFuture<Published> publish(OutgoingEvent outgoing) {
    var published = new CompletableFuture<Published>();
    var event = tracing.send(outgoing.build(), published);
    try {
      if (event.getSerializedSize() > Limits.REQUEST_BYTES) {
        throw new WaybillException("LIMIT_EXCEEDED", "One request holds at most " + Limits.REQUEST_BYTES + " bytes.");
      }
      add(event, published);
    } catch (WaybillException error) {
      published.completeExceptionally(error);
    }
    return published;
  }

  /** Waits until every event so far is answered and, unless a callback is waiting for this, its future is complete. */
  void flush(boolean inCallback) {
    synchronized (session) {
      long last = numbered;
      session.await(() -> (inCallback ? answered : completed) >= last);
    }
  }

  /** Refuses further events. The end of the session would fail them, although the Broker may have queued them. */
  void close() {
    synchronized (session) {
      closed = true;
      session.notifyAll();
    }
  }

  /** Ends its stream, once it is closed and flushed. */
  CompletableFuture<Void> end() {
    return outbox.end();
  }

  /** Takes a batch that has left the outbox, and the task that completes its futures. */
  void answer(PublishBatch batch, Runnable completion) {
    answered += batch.count();
    session.notifyAll();
    session.callbacks.execute(() -> {
      completion.run();
      synchronized (session) {
        completed += batch.count();
        bytes -= batch.bytes() + (long) batch.count() * EVENT_OVERHEAD;
        session.notifyAll();
      }
    });
  }

  void sendIfIdle() {
    if (outbox.size() < BATCHES_IN_FLIGHT) {
      seal();
    }
  }

  /** Takes away the batch that is still growing. */
  Optional<PublishBatch> takeOpen() {
    var batch = Optional.ofNullable(open);
    open = null;
    return batch;
  }

  private void add(Event event, CompletableFuture<Published> published) {
    var needed = OutgoingEvent.features(event.getEnvelope());
    int size = event.getSerializedSize();
    synchronized (session) {
      // Room is made by callbacks, so one of those cannot wait for it.
      if (bytes >= WINDOW_BYTES && !session.callbacks.isCaller()) {
        session.await(() -> bytes < WINDOW_BYTES || closed);
      }
      if (closed) {
        throw session.failure().here();
      }
      session.require(needed);
      if (open != null && open.bytes() + size > BATCH_BYTES) {
        seal();
      }
      if (open == null) {
        open = new PublishBatch(numbered + 1);
        // The events that come before another thread gets to it travel together.
        if (outbox.size() < BATCHES_IN_FLIGHT) {
          session.soon(this::sendIfIdle);
        }
      }
      open.add(event, published);
      open.needed.addAll(needed);
      numbered++;
      bytes += size + EVENT_OVERHEAD;
      if (open.count() == BATCH_EVENTS) {
        seal();
      }
    }
  }

  private void seal() {
    takeOpen().ifPresent(outbox::send);
  }
}
