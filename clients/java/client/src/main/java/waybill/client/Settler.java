package waybill.client;

import java.util.ArrayDeque;
import java.util.Deque;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CopyOnWriteArrayList;
import waybill.v1.ConsumeRequest;
import waybill.v1.ConsumeResponse;
import waybill.v1.EventServiceGrpc;
import waybill.v1.GiveBack;
import waybill.v1.Ordering;

/**
 * Settles the events that were received under one token. It has a stream of its own, so that a confirmation never waits
 * behind events that nobody reads.
 *
 * <p>Each event is named, although the API can acknowledge all up to one: after a missed deadline that one may have
 * come again, behind events that the program has not seen yet.
 */
final class Settler {
  /** With this many requests on their way, acknowledgements wait for a confirmation, and gather meanwhile. */
  private static final int REQUESTS_IN_FLIGHT = 2;

  final Session session;
  final String token;
  /** Those that fetch events ahead under the same token. */
  final List<Feed> feeds = new CopyOnWriteArrayList<>();
  /** The client's, as a stream has said. A server that does not say has the one that the program asked for. */
  Ordering ordering;

  private final Deque<Request> sent = new ArrayDeque<>();
  private final Map<Long, Map<Long, WaybillException>> refusals = new HashMap<>();
  private Stream<ConsumeRequest, ConsumeResponse> stream;
  private long confirmed;
  /** The acknowledgements that have not been sent yet. */
  private Request open;
  private ConsumeRequest.Builder acknowledgements;
  /** The answer to all that comes after the end. */
  private Request stale;

  /** One ConsumeRequest, and what the server made of it. */
  static final class Request {
    /** Completes under the lock, and never exceptionally. */
    final CompletableFuture<Void> finished = new CompletableFuture<>();
    private Map<Long, WaybillException> refusals;
    private WaybillException failure;

    /** Once it has finished: why it had no effect on an event, or null. */
    WaybillException errorOf(long receipt) {
      return failure != null || refusals == null ? failure : refusals.get(receipt);
    }

    private void fail(WaybillException cause) {
      failure = cause;
      finished.complete(null);
    }
  }

  Settler(Session session) {
    this.session = session;
    this.token = session.token;
    this.ordering = session.request.getOrdering();
  }

  boolean isOver() {
    return stale != null;
  }

  Request acknowledge(long receipt) {
    if (stale != null) {
      return stale;
    }
    if (open == null) {
      open = new Request();
      acknowledgements = ConsumeRequest.newBuilder();
      if (sent.size() < REQUESTS_IN_FLIGHT) {
        session.soon(this::sendAcknowledgements);
      }
    }
    var request = open;
    if (acknowledgements.addAcknowledge(receipt).getAcknowledgeCount() == Limits.BATCH_EVENTS) {
      sendAcknowledgements();
    }
    return request;
  }

  /** Gives events back, and has the feeds take back the later events of their keys. */
  Request giveBack(List<ReceivedEvent> events, GiveBack.Builder fate) {
    for (var event : events) {
      event.settled = true;
      fate.addReceipts(event.receipt());
    }
    var request = settle(ConsumeRequest.newBuilder().addGiveBack(fate));
    events.forEach(this::returned);
    return request;
  }

  /** Notes that an event has gone back to its queue. */
  void returned(ReceivedEvent event) {
    feeds.forEach(feed -> feed.recall(event.kind()));
  }

  /** Sends a request of its own, so that a refusal cannot be taken for another call's. */
  Request settle(ConsumeRequest.Builder content) {
    if (stale != null) {
      return stale;
    }
    sendAcknowledgements();
    var request = new Request();
    send(request, content);
    return request;
  }

  /** Opens its stream, which is where the server tells of losses. */
  void listenForLosses() {
    if (stream == null) {
      settle(ConsumeRequest.newBuilder());
    }
  }

  /** Completes, under the lock, once all that was settled so far has its answer. */
  CompletableFuture<Void> flush() {
    sendAcknowledgements();
    return sent.isEmpty() ? CompletableFuture.completedFuture(null) : sent.getLast().finished;
  }

  /** Ends its stream before the session is closed. Completes when the server has confirmed all, and done so too. */
  CompletableFuture<Void> close() {
    sendAcknowledgements();
    refuseFromNow(session.failure());
    if (stream == null) {
      return CompletableFuture.completedFuture(null);
    }
    stream.halfClose();
    return stream.ended;
  }

  /** The session is over. What had no answer may or may not have taken effect. */
  void end(WaybillException cause) {
    refuseFromNow(cause);
    if (open != null) {
      sent.add(open);
      open = null;
    }
    while (!sent.isEmpty()) {
      sent.remove().fail(cause);
    }
    if (stream != null) {
      stream.cancel();
    }
  }

  private void refuseFromNow(WaybillException cause) {
    if (stale == null) {
      var message = "The session that received the event has ended, so it cannot be settled. It will come again. ";
      stale = new Request();
      stale.fail(new WaybillException("EVENT_NOT_HELD", message + cause.getMessage(), Map.of(), cause));
    }
  }

  private void sendAcknowledgements() {
    if (open != null) {
      send(open, acknowledgements);
      open = null;
    }
  }

  private void send(Request request, ConsumeRequest.Builder content) {
    sent.add(request);
    if (stream == null) {
      stream = new Stream<>(session, EventServiceGrpc.getConsumeMethod(), this::confirm, this::ended);
      content.setSession(token).setReportLosses(true);
    }
    stream.write(content.build());
  }

  private void confirm(ConsumeResponse response) {
    if (response.getLostCount() > 0) {
      feeds.forEach(Feed::recallAll);
    }
    for (var refusal : response.getRefusalsList()) {
      refusals.computeIfAbsent(refusal.getRequest(), number -> new HashMap<>())
          .put(refusal.getReceipt(), new WaybillException(refusal.getReason(), refusal.getMessage()));
    }
    while (confirmed < response.getConfirmedRequests() && !sent.isEmpty()) {
      var request = sent.remove();
      request.refusals = refusals.remove(++confirmed);
      request.finished.complete(null);
    }
    if (sent.size() < REQUESTS_IN_FLIGHT) {
      sendAcknowledgements();
    }
  }

  private void ended(WaybillException error) {
    boolean closing = stale != null;
    end(error != null ? error : session.failure());
    if (!closing) {
      session.replace(token, error);
    }
  }
}
