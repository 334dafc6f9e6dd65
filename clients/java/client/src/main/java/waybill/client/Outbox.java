package waybill.client;

import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.UUID;
import java.util.concurrent.CompletableFuture;
import waybill.v1.EventServiceGrpc;
import waybill.v1.PublishStreamRequest;
import waybill.v1.PublishStreamResponse;
import waybill.v1.Refusal;

/**
 * The batches that await confirmation. After any failure that may pass they are all sent again, in order and under the
 * same sequence numbers, until the time for retries has gone by without a confirmation.
 */
final class Outbox {
  private final Session session;
  private final Publisher publisher;
  private final long retryForMs;
  private final String producerId = UUID.randomUUID().toString();
  private final Backoff backoff = new Backoff(20, 1000);
  /** Oldest first. Those that were sent are on the stream, and come before the others. */
  private final Deque<PublishBatch> sent = new ArrayDeque<>();
  private final Deque<PublishBatch> unsent = new ArrayDeque<>();
  private Stream<PublishStreamRequest, PublishStreamResponse> stream;
  /** The bytes that the stream has carried, and the most that one is given once a proxy has refused more. */
  private long written;
  private long streamBytes = Long.MAX_VALUE;
  /** Stands for the pause between two attempts. Null outside one. */
  private Object pause;
  /** When the failures since the last confirmation began. Null without any. */
  private Long failingSinceMs;

  Outbox(Session session, Publisher publisher, Duration retryFor) {
    this.session = session;
    this.publisher = publisher;
    this.retryForMs = retryFor.toMillis();
    session.listeners.add(() -> {
      hangUp();
      resume();
    });
  }

  int size() {
    return sent.size() + unsent.size();
  }

  void send(PublishBatch batch) {
    unsent.add(batch);
    if (pause == null) {
      resume();
    }
  }

  /** Ends its stream, once all is confirmed. Completes when the server has ended it too. */
  CompletableFuture<Void> end() {
    if (stream == null) {
      return CompletableFuture.completedFuture(null);
    }
    stream.halfClose();
    return stream.ended;
  }

  private void resume() {
    pause = null;
    if (session.state == ConnectionState.CLOSED) {
      giveUp(session.failure());
    } else if (session.state == ConnectionState.CONNECTED) {
      pump();
    } else if (!unsent.isEmpty()) {
      retry(session.failure());
    }
  }

  /** Writes the batches that the stream has room for, and goes on with a new one when all on it are confirmed. */
  private void pump() {
    while (!unsent.isEmpty()) {
      var batch = unsent.getFirst();
      if (batch.bytes() > streamBytes && batch.count() > 1) {
        unsent.addFirst(batch.splitOff(batch.count() / 2));
        continue;
      }
      if (stream != null && written + batch.bytes() > streamBytes) {
        if (!sent.isEmpty()) {
          return;
        }
        hangUp();
      }
      var request = batch.request();
      if (stream == null) {
        if (!open()) {
          return;
        }
        request.setSession(session.token).setProducerId(producerId);
      }
      sent.add(unsent.remove());
      written += batch.bytes();
      stream.write(request.build());
    }
  }

  /** False if the session has been opened again on a server that is too old for the events, which then fail. */
  private boolean open() {
    try {
      unsent.forEach(batch -> session.require(batch.needed));
    } catch (WaybillException error) {
      giveUp(error);
      return false;
    }
    written = 0;
    stream = new Stream<>(session, EventServiceGrpc.getPublishStreamMethod(), this::confirm, this::broke);
    return true;
  }

  private void confirm(PublishStreamResponse response) {
    var result = response.getResult();
    var passing = result.getRefusalsList().stream().filter(Refusal::getRetryable).findFirst();
    var answered = passing.isEmpty() ? sent.remove() : sent.getFirst().splitOff(passing.get().getIndex());
    if (answered.count() > 0) {
      noteProgress();
      publisher.answer(answered, () -> answered.confirm(result));
    }
    if (passing.isPresent()) {
      hangUp();
      retry(PublishBatch.errorOf(passing.get()));
    } else {
      pump();
      publisher.sendIfIdle();
    }
  }

  private void broke(WaybillException error) {
    hangUp();
    if (unsent.isEmpty()) {
      return;
    }
    var first = unsent.getFirst();
    boolean tooLarge = "413".equals(error.metadata().get("http_status"));
    boolean hopeless = tooLarge && written <= first.bytes() && first.count() == 1;
    if (tooLarge && !hopeless) {
      streamBytes = Math.min(streamBytes, written / 2);
    }
    if (!hopeless && (error.retryable() || error.endsSession())) {
      retry(error);
      return;
    }
    var failure = hopeless ? new WaybillException("LIMIT_EXCEEDED", error.getMessage(), error.metadata(), null) : error;
    noteProgress();
    publisher.answer(unsent.remove(), () -> first.fail(failure));
    resume();
    publisher.sendIfIdle();
  }

  private void noteProgress() {
    failingSinceMs = null;
    backoff.reset();
  }

  /** Time runs out only here, between attempts, so that an event which is reported as refused is not on its way. */
  private void retry(WaybillException failure) {
    long now = Threads.nowMs();
    if (failingSinceMs == null) {
      failingSinceMs = now;
    }
    long leftMs = failingSinceMs + retryForMs - now;
    if (leftMs <= 0) {
      giveUp(failure);
      return;
    }
    var own = new Object();
    pause = own;
    session.after(Duration.ofMillis(Math.min(backoff.next().toMillis(), leftMs)), () -> {
      if (pause == own) {
        resume();
      }
    });
  }

  /** All fail together: to send later events once earlier ones have failed would break their order. */
  private void giveUp(WaybillException error) {
    publisher.takeOpen().ifPresent(unsent::add);
    while (!unsent.isEmpty()) {
      var batch = unsent.remove();
      publisher.answer(batch, () -> batch.fail(error));
    }
    noteProgress();
  }

  private void hangUp() {
    pause = null;
    while (!sent.isEmpty()) {
      unsent.addFirst(sent.removeLast());
    }
    if (stream != null) {
      stream.cancel();
      stream = null;
    }
  }
}
