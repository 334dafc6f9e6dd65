package waybill.client;

import com.google.common.util.concurrent.MoreExecutors;
import io.opentelemetry.context.Context;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Executor;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Supplier;
import waybill.v1.Outcome;

/**
 * Pairs requests with replies by their tag. Replies come to a temporary client of their own, so they neither wait
 * behind the asking client's backlog nor go to another session that shares it.
 */
final class Requester {
  private final Publisher publisher;
  private final Supplier<WaybillClient> openReplyClient;
  private final Map<Integer, CompletableFuture<ReceivedEvent>> waiting = new ConcurrentHashMap<>();
  private final AtomicInteger lastTag = new AtomicInteger();
  /** Keeps requests in order while they wait for the reply client. */
  private final Executor sender = MoreExecutors.newSequentialExecutor(Threads.POOL);
  private WaybillClient replyClient;
  private boolean closed;

  Requester(Publisher publisher, Supplier<WaybillClient> openReplyClient) {
    this.publisher = publisher;
    this.openReplyClient = openReplyClient;
  }

  CompletableFuture<ReceivedEvent> request(OutgoingEvent event, Duration timeout) {
    Limits.upTo("timeout", timeout, Limits.LONGEST_DELAY);
    int tag = lastTag.incrementAndGet();
    var request = event.copy().tag(tag);
    var reply = new CompletableFuture<ReceivedEvent>();
    waiting.put(tag, reply);
    var timer = Threads.after(timeout, () -> reply.completeExceptionally(new WaybillException(
        "TIMED_OUT", "No reply to \"" + request.build().getType() + "\" came in " + timeout.toMillis() + " ms.")));
    reply.whenComplete((answer, error) -> {
      waiting.remove(tag);
      timer.cancel(false);
    });
    sender.execute(Context.current().wrap(() -> sendWhenReady(request, reply)));
    return reply;
  }

  synchronized void close() {
    closed = true;
    if (replyClient != null) {
      replyClient.close();
    }
    failAll(cancelled());
  }

  /** The reply client may come back later than the asker, and until then a reply would find no queue. */
  private void sendWhenReady(OutgoingEvent request, CompletableFuture<ReceivedEvent> reply) {
    try {
      var client = replyClient();
      client.session.connected();
      if (!reply.isDone()) {
        send(request, client, reply);
      }
    } catch (WaybillException error) {
      reply.completeExceptionally(error);
    }
  }

  private void send(OutgoingEvent request, WaybillClient client, CompletableFuture<ReceivedEvent> reply) {
    publisher.publish(request.replyTo(client.id())).whenCompleteAsync((published, error) -> {
      if (error != null) {
        reply.completeExceptionally(error);
      } else if (published.outcome() == Outcome.OUTCOME_UNCLAIMED || published.outcome() == Outcome.OUTCOME_DROPPED) {
        var message = "No client took the request \"" + request.build().getType() + "\", so none will reply.";
        reply.completeExceptionally(new WaybillException("SUBSCRIPTION_NOT_FOUND", message));
      }
    }, Threads.POOL);
  }

  private synchronized WaybillClient replyClient() {
    if (closed) {
      throw cancelled();
    }
    if (replyClient == null || replyClient.state() == ConnectionState.CLOSED) {
      var client = openReplyClient.get();
      client.onStateChange((state, cause) -> {
        if (state == ConnectionState.CLOSED && cause != null) {
          failAll(cause);
        }
      });
      client.worker().start(answer -> {
        var reply = waiting.get(answer.envelope().getTag());
        if (reply != null) {
          reply.completeAsync(() -> answer, Threads.POOL);
        }
      });
      replyClient = client;
    }
    return replyClient;
  }

  private void failAll(WaybillException error) {
    waiting.values().forEach(reply -> Threads.POOL.execute(() -> reply.completeExceptionally(error)));
  }

  private static WaybillException cancelled() {
    return new WaybillException("CANCELLED", "The client was closed before a reply came.");
  }
}
