package waybill.client;

import static waybill.client.WaybillException.calling;

import com.google.protobuf.MessageLite;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;
import java.util.function.BiConsumer;
import waybill.v1.ClientServiceGrpc;
import waybill.v1.EventServiceGrpc;
import waybill.v1.GetClientRequest;
import waybill.v1.HistoryGap;
import waybill.v1.ReceiveRequest;
import waybill.v1.SubscribeRequest;
import waybill.v1.Subscription;
import waybill.v1.UnsubscribeRequest;

/**
 * A program's use of one client of a Broker, which is a queue and its subscriptions. It reconnects by itself, and any
 * thread may call it.
 *
 * <p>The futures of publishes and acknowledgements complete one at a time, in order. A callback on one must therefore
 * not wait for another.
 */
public final class WaybillClient implements AutoCloseable {
  private static final Duration LONGEST_WAIT = Duration.ofMinutes(5);

  final Session session;

  private final ClientServiceGrpc.ClientServiceBlockingStub clients;
  private final Publisher publisher;
  private final Inbox inbox;
  private final Requester requester;
  private final Transactions transactions;
  private final Set<Worker> workers = ConcurrentHashMap.newKeySet();
  /** Null until it is being closed. */
  private CompletableFuture<Void> closed;

  WaybillClient(Waybill connection, Session session, Duration retryFor) {
    this.session = session;
    clients = ClientServiceGrpc.newBlockingStub(session.channel);
    var tracing = new Tracing(connection.telemetry, session);
    publisher = new Publisher(session, tracing, retryFor);
    inbox = new Inbox(connection.schemas, publisher);
    transactions = new Transactions(session, tracing);
    requester = new Requester(publisher, () -> connection.client().group(group()).appName("replies").openUnlisted());
    whenClosed(() -> Threads.POOL.execute(requester::close));
  }

  /** The client's id, which may have been generated. */
  public String id() {
    return session.clientId;
  }

  /** Whether it has a session just now. */
  public ConnectionState state() {
    return session.state;
  }

  /** If it was opened with a start time: where history lacked events that it might have got. */
  public List<HistoryGap> historyGaps() {
    return session.historyGaps;
  }

  /** Adds a listener for changes of state. The cause is null on connecting, and when the program closed the client. */
  public void onStateChange(BiConsumer<ConnectionState, WaybillException> listener) {
    session.listeners.add(() -> {
      var state = session.state;
      var cause = session.cause;
      session.callbacks.execute(() -> listener.accept(state, cause));
    });
  }

  /** For a stub's call that takes a {@code session}. It changes with each reconnection, which this waits for. */
  public String sessionToken() {
    return session.connected().token;
  }

  /** Adds a subscription, now and at each reconnection. The filter may be empty. */
  public void subscribe(String type, String filter) {
    var subscription = subscription(type, filter);
    var request = SubscribeRequest.newBuilder().setClientId(id()).addSubscriptions(subscription).build();
    calling(() -> clients.subscribe(request));
    session.locked(() -> {
      forget(subscription);
      session.request.addSubscriptions(subscription);
    });
  }

  /** Removes the subscription with that type and filter. */
  public void unsubscribe(String type, String filter) {
    var subscription = subscription(type, filter);
    var request = UnsubscribeRequest.newBuilder().setClientId(id()).addSubscriptions(subscription);
    // Someone else may have removed one of the program's own, which the next reconnection would still add again.
    session.locked(() -> request.setAllowMissing(session.request.getSubscriptionsList().contains(subscription)));
    calling(() -> clients.unsubscribe(request.build()));
    session.locked(() -> forget(subscription));
  }

  /**
   * Publishes an event. The future completes once the Broker has made it durable, or fails with a
   * {@link WaybillException}. Events keep the order of the calls, travel in batches, and are resent without duplicates.
   * The call itself waits only while 8 MiB are unconfirmed.
   */
  public CompletableFuture<Published> publish(OutgoingEvent event) {
    return publisher.publish(event);
  }

  /** Publishes a generated class, with nothing in its envelope. */
  public CompletableFuture<Published> publish(String type, MessageLite content) {
    return publish(OutgoingEvent.of(type, content));
  }

  /** Publishes fields by name, with nothing in their envelope. */
  public CompletableFuture<Published> publish(String type, Map<String, ?> fields) {
    return publish(OutgoingEvent.of(type, fields));
  }

  /** Waits until every publish and acknowledgement so far has its answer. Failures go to their own futures. */
  public void flush() {
    publisher.flush(session.callbacks.isCaller());
    CompletableFuture<Void> settled;
    synchronized (session) {
      settled = session.settler.flush();
    }
    Threads.await(settled);
  }

  /** Begins the settings of a worker, which calls a handler with each of the client's events. */
  public Worker.Builder worker() {
    return new Worker.Builder(this);
  }

  /** Takes up to 10,000 events with one call, waiting up to 5 minutes for the first. The caller settles them. */
  public List<ReceivedEvent> receive(int max, Duration wait) {
    var request = ReceiveRequest.newBuilder()
        .setMaxEvents(Limits.inRange("max", max, 1, Limits.BATCH_EVENTS))
        .setWait(Limits.span("wait", wait, LONGEST_WAIT));
    var settler = session.connected();
    try {
      var stub = EventServiceGrpc.newBlockingStub(session.dialer);
      var events = calling(() -> stub.receive(request.setSession(settler.token).build())).getEventsList();
      synchronized (session) {
        return events.stream().map(queued -> new ReceivedEvent(queued, settler, inbox)).toList();
      }
    } catch (WaybillException error) {
      if (error.retryable() || error.is("CANCELLED")) {
        session.replace(settler.token, error);
      }
      throw error;
    }
  }

  /**
   * Publishes a request. The future completes with the first reply, which needs no acknowledgement. It fails with
   * {@code SUBSCRIPTION_NOT_FOUND} if no queue takes the request, and with {@code TIMED_OUT}.
   */
  public CompletableFuture<ReceivedEvent> request(OutgoingEvent event, Duration timeout) {
    return requester.request(event, timeout);
  }

  /** Acknowledges and publishes as one step. If that fails, or {@code work} throws, the events are given back. */
  public <E extends Exception> void transact(Transaction.Work<E> work) throws E {
    transactions.run(work);
  }

  /** The first of two phases. The result outlives the session and the server, and {@link #recover} finds it again. */
  public <E extends Exception> PreparedTransaction prepare(String externalId, Transaction.Work<E> work) throws E {
    return transactions.prepare(externalId, work);
  }

  /** The prepared and heuristic transactions that this client may settle. */
  public List<PreparedTransaction> recover() {
    return transactions.recover("");
  }

  /** The prepared or heuristic transaction with an external id, if this client may settle it. */
  public Optional<PreparedTransaction> recover(String externalId) {
    if (externalId.isEmpty()) {
      throw WaybillException.invalid("externalId", "An external id cannot be empty. To list all, call recover().");
    }
    return transactions.recover(externalId).stream().findFirst();
  }

  /**
   * Stops its workers, waits for their handlers and for what is unconfirmed, and ends the session. Unsettled events
   * return to the queue with nothing counted against them. A handler cannot call this, but can stop its worker.
   */
  @Override
  public void close() {
    shutDown(false);
  }

  /** Closes, and destroys the client with its queue and subscriptions. */
  public void destroy() {
    shutDown(true);
  }

  Worker start(Dispatcher.Options options) {
    synchronized (session) {
      if (closed != null) {
        throw session.failure().here();
      }
      var dispatcher = new Dispatcher(session, inbox, options);
      var worker = new Worker(session, dispatcher);
      workers.add(worker);
      dispatcher.done.thenRun(() -> workers.remove(worker));
      dispatcher.start();
      return worker;
    }
  }

  void stopWorkers() {
    workers.forEach(Worker::stop);
  }

  /** The task runs under the lock. */
  void whenClosed(Runnable task) {
    session.listeners.add(() -> {
      if (session.state == ConnectionState.CLOSED) {
        task.run();
      }
    });
  }

  static Subscription subscription(String type, String filter) {
    return Subscription.newBuilder().setType(type).setFilter(filter).build();
  }

  private void forget(Subscription subscription) {
    var others = new ArrayList<>(session.request.getSubscriptionsList());
    others.removeIf(subscription::equals);
    session.request.clearSubscriptions().addAllSubscriptions(others);
  }

  private String group() {
    synchronized (session) {
      if (!session.request.getGroup().isEmpty()) {
        return session.request.getGroup();
      }
    }
    var request = GetClientRequest.newBuilder().setClientId(id()).build();
    return calling(() -> clients.getClient(request)).getClient().getGroup();
  }

  private void shutDown(boolean destroy) {
    if (workers.stream().anyMatch(Worker::isCaller)) {
      throw new WaybillException("WRONG_STATE", "Closing waits for handlers, so a handler can only stop its worker.");
    }
    boolean inCallback = session.callbacks.isCaller();
    boolean first;
    synchronized (session) {
      first = closed == null;
      if (first) {
        // On a thread of its own, so that an interruption of the caller's does not cut it short.
        closed = CompletableFuture.runAsync(() -> drainAndClose(destroy, inCallback), Threads.POOL);
      } else if (destroy) {
        throw session.failure().here();
      } else if (inCallback) {
        return; // The first caller may be waiting for this callback.
      }
    }
    var error = closed.handle((none, thrown) -> thrown).join();
    if (error != null && first) {
      throw WaybillException.from(error).here();
    }
  }

  private void drainAndClose(boolean destroy, boolean inCallback) {
    stopWorkers();
    // A handler that is finishing may still publish, or make a request.
    workers.forEach(Worker::close);
    requester.close();
    publisher.close();
    publisher.flush(inCallback);
    // A server drops a connection on which too many streams are cut short, as those of many closing clients would be.
    CompletableFuture<Void> ended;
    synchronized (session) {
      ended = CompletableFuture.allOf(publisher.end(), session.settler.close());
    }
    ended.completeOnTimeout(null, Session.CLOSE_TIMEOUT_SECONDS, TimeUnit.SECONDS).join();
    session.close(destroy);
  }
}
