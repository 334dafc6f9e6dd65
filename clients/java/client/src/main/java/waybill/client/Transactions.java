package waybill.client;

import static waybill.client.WaybillException.calling;

import com.google.common.collect.Lists;
import java.util.ArrayList;
import java.util.List;
import java.util.function.BiFunction;
import java.util.function.LongFunction;
import java.util.stream.Collectors;
import waybill.v1.AbortTransactionRequest;
import waybill.v1.AddToTransactionRequest;
import waybill.v1.BeginTransactionRequest;
import waybill.v1.CommitTransactionRequest;
import waybill.v1.Event;
import waybill.v1.PrepareTransactionRequest;
import waybill.v1.RecoverTransactionsRequest;
import waybill.v1.RunTransactionRequest;
import waybill.v1.TransactionServiceGrpc;

/**
 * The transactions of one client. None is sent twice: if its answer is lost, either its events are acknowledged, or
 * they come again and nothing of it was published.
 */
final class Transactions {
  /** What one request carries of a transaction's events, unless a single one is larger. */
  private static final int REQUEST_BYTES = 8 * Limits.MIB;

  private final Session session;
  private final Tracing tracing;
  private final TransactionServiceGrpc.TransactionServiceBlockingStub service;

  Transactions(Session session, Tracing tracing) {
    this.session = session;
    this.tracing = tracing;
    // The session knows the server's features, and its token names the Broker.
    this.service = TransactionServiceGrpc.newBlockingStub(session.dialer);
  }

  <E extends Exception> void run(Transaction.Work<E> work) throws E {
    collect(work, (transaction, token) -> {
      var parts = split(transaction);
      if (parts.size() > 1) {
        return inSteps(transaction, token, "", id -> service.commitTransaction(
            CommitTransactionRequest.newBuilder().setSession(token).setTransactionId(id).build()));
      }
      return calling(() -> service.runTransaction(RunTransactionRequest.newBuilder()
          .setSession(token)
          .addAllEvents(transaction.events)
          .addAllAcknowledge(parts.get(0).getAcknowledgeList())
          .setKeepOnFailure(true)
          .build()));
    });
  }

  <E extends Exception> PreparedTransaction prepare(String externalId, Transaction.Work<E> work) throws E {
    return collect(work, (transaction, token) -> {
      var prepared = inSteps(transaction, token, externalId, id -> service.prepareTransaction(
          PrepareTransactionRequest.newBuilder().setSession(token).setTransactionId(id).build()));
      return new PreparedTransaction(session, prepared.getTransaction(), List.copyOf(transaction.received));
    });
  }

  List<PreparedTransaction> recover(String externalId) {
    var found = new ArrayList<PreparedTransaction>();
    var request = RecoverTransactionsRequest.newBuilder().setExternalId(externalId);
    do {
      var page = calling(() -> service.recoverTransactions(request.setSession(session.connected().token).build()));
      page.getTransactionsList().forEach(info -> found.add(new PreparedTransaction(session, info, List.of())));
      request.setPageToken(page.getNextPageToken());
    } while (!request.getPageToken().isEmpty());
    return found;
  }

  /** On any failure the events are given back, so that they do not stay with a session that has moved on. */
  private <T, E extends Exception> T collect(Transaction.Work<E> work, BiFunction<Transaction, String, T> send)
      throws E {
    var transaction = new Transaction(tracing);
    try {
      try {
        work.fill(transaction);
      } finally {
        transaction.seal();
      }
      var sent = send.apply(transaction, claim(transaction));
      transaction.result.complete(null);
      return sent;
    } catch (Exception | Error thrown) {
      transaction.result.completeExceptionally(thrown);
      giveBack(transaction, thrown);
      throw thrown;
    }
  }

  /** Marks the received events as settled, and returns the token under which they are held. */
  private String claim(Transaction transaction) {
    synchronized (session) {
      var settler = session.connected();
      transaction.events.forEach(event -> session.require(OutgoingEvent.features(event.getEnvelope())));
      // In any other session a receipt number might name another event.
      if (transaction.received.stream().anyMatch(event -> event.settler != settler)) {
        throw new WaybillException("EVENT_NOT_HELD",
            "An event was received by another client, or in a session that has ended. It stays in its queue.");
      }
      transaction.received.forEach(event -> event.settled = true);
      return settler.token;
    }
  }

  /** Any of several events may be why their transaction failed, so none is blamed. A handler's only one backs off. */
  private static void giveBack(Transaction transaction, Throwable cause) {
    var received = List.copyOf(transaction.received);
    // The abort has given these back, and to do so here too would fail their next delivery.
    for (var event : received.subList(0, transaction.handedOver)) {
      event.settler.session.locked(() -> event.settler.returned(event));
    }
    var held = received.stream().skip(transaction.handedOver).collect(Collectors.groupingBy(event -> event.settler));
    held.forEach((settler, events) -> {
      Settler.Request request;
      synchronized (settler.session) {
        request = events.size() == 1 && events.get(0).handled
            ? events.get(0).backOff(cause)
            : settler.giveBack(events, ReceivedEvent.failure(ReceivedEvent.reasonOf(cause)).setTogether(true));
      }
      request.finished.join();
    });
  }

  /** Begins a transaction, adds its parts one by one, and ends with {@code finish}. */
  private <T> T inSteps(Transaction transaction, String token, String externalId, LongFunction<T> finish) {
    var begin = BeginTransactionRequest.newBuilder().setSession(token).setExternalId(externalId).build();
    long id = calling(() -> service.beginTransaction(begin)).getTransaction().getId();
    try {
      for (var part : split(transaction)) {
        calling(() -> service.addToTransaction(part.setSession(token).setTransactionId(id).build()));
        transaction.handedOver += part.getAcknowledgeCount();
      }
      return calling(() -> finish.apply(id));
    } catch (WaybillException error) {
      var abort = AbortTransactionRequest.newBuilder().setSession(token).setTransactionId(id).build();
      try {
        calling(() -> service.abortTransaction(abort));
      } catch (WaybillException second) {
        // The end of the session aborts it, or recover() finds it.
        error.addSuppressed(second);
      }
      throw error;
    }
  }

  /** Cuts a transaction into parts that each fit a request. There is always at least one. */
  private static List<AddToTransactionRequest.Builder> split(Transaction transaction) {
    var parts = new ArrayList<>(List.of(AddToTransactionRequest.newBuilder()));
    long bytes = 0;
    for (Event event : transaction.events) {
      boolean full = parts.get(parts.size() - 1).getEventsCount() == Limits.BATCH_EVENTS;
      if (full || bytes > 0 && bytes + event.getSerializedSize() > REQUEST_BYTES) {
        parts.add(AddToTransactionRequest.newBuilder());
        bytes = 0;
      }
      parts.get(parts.size() - 1).addEvents(event);
      bytes += event.getSerializedSize();
    }
    var all = transaction.received.stream().map(ReceivedEvent::receipt).toList();
    var receipts = Lists.partition(all, Limits.BATCH_EVENTS);
    for (int i = 0; i < receipts.size(); i++) {
      if (i == parts.size()) {
        parts.add(AddToTransactionRequest.newBuilder());
      }
      parts.get(i).addAllAcknowledge(receipts.get(i));
    }
    return parts;
  }
}
