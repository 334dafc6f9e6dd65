package waybill.client;

import java.util.ArrayList;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Objects;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import waybill.v1.Event;

/** Collects what a transaction does. Nothing is sent until the function that it was passed to has returned. */
public final class Transaction {
  final List<Event> events = new ArrayList<>();
  final Set<ReceivedEvent> received = new LinkedHashSet<>();
  /** Ends the spans of its events. */
  final CompletableFuture<Published> result = new CompletableFuture<>();
  /** How many of the received events a transaction on the server has, whose abort gives them back. */
  int handedOver;

  private final Tracing tracing;
  private boolean sealed;

  /** The function that fills a transaction. What it throws is thrown on. */
  @FunctionalInterface
  public interface Work<E extends Exception> {
    /** Call {@link Transaction#ack} first: a failure gives back only the events that were passed to it. */
    void fill(Transaction transaction) throws E;
  }

  Transaction(Tracing tracing) {
    this.tracing = tracing;
  }

  /** Acknowledges an event with the commit. */
  public synchronized Transaction ack(ReceivedEvent event) {
    checkOpen();
    received.add(Objects.requireNonNull(event));
    return this;
  }

  /** Publishes an event with the commit. */
  public synchronized Transaction publish(OutgoingEvent event) {
    checkOpen();
    events.add(tracing.send(event.build(), result));
    return this;
  }

  synchronized void seal() {
    sealed = true;
  }

  private void checkOpen() {
    if (sealed) {
      throw new WaybillException("WRONG_STATE", "The transaction's function has returned, so nothing can be added.");
    }
  }
}
