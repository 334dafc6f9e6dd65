package waybill.client;

import com.google.common.collect.Lists;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import waybill.v1.ConsumeRequest;
import waybill.v1.ConsumeResponse;
import waybill.v1.EventServiceGrpc;
import waybill.v1.GiveBack;
import waybill.v1.Ordering;

/**
 * Fetches events ahead, for no longer than one session. To take events back in order it <i>turns over</i>, since credit
 * cannot be withdrawn, and only the end of a stream shows that nothing more is on the wire:
 *
 * <pre>
 * 1 is given back; 2 and 3 of its key are set aside, and the stream is ended; 4 of its key arrives, and is set aside;
 * the stream has ended; 2, 3 and 4 are returned unseen; that is confirmed; a new stream brings 1, 2, 3, 4
 * </pre>
 *
 * <p>Events of other keys can be taken all the while.
 */
final class Feed {
  private static final int MOST_BYTES = 16 * Limits.MIB;
  /** Ticks of the deadline, which has three, after which handlers that take nothing count as hung. */
  private static final int IDLE_TICKS = 4;

  final Settler settler;

  private final Inbox inbox;
  private final Dispatcher dispatcher;
  private final Prefetched waiting = new Prefetched();
  private final Deadlines deadlines;
  private Stream<ConsumeRequest, ConsumeResponse> stream;
  /** When the stream was opened, until its first response. */
  private Long openedAt;
  /** What the stream may still bring, and the limit that it was told. */
  private int credit;
  private int maxPerKey;
  /** Null between turnovers. */
  private CompletableFuture<Void> turning;
  /** The kinds that this turnover sets aside, and the events that it has. */
  private final Set<String> recalled = new HashSet<>();
  private boolean recallingAll;
  private final List<Long> aside = new ArrayList<>();
  private State state = State.WANTING;
  private int idleTicks;

  private enum State {
    /** The last take found nothing. */
    WANTING,
    FLOWING,
    /** Nothing is fetched until the next take. */
    RESTING,
    OVER
  }

  Feed(Settler settler, Inbox inbox, Dispatcher dispatcher) {
    this.settler = settler;
    this.inbox = inbox;
    this.dispatcher = dispatcher;
    this.deadlines = new Deadlines(settler, this::due);
    settler.feeds.add(this);
  }

  int size() {
    return waiting.size();
  }

  /** The next event whose kind is not busy, or null. Call {@link #topUp} once the dispatcher shows what was taken. */
  ReceivedEvent take(Set<String> busy) {
    if (state == State.OVER) {
      return null;
    }
    noteDemand();
    var event = waiting.take(busy);
    state = event == null ? State.WANTING : State.FLOWING;
    return event;
  }

  /** The next event of a kind that was passed over as busy, or null. */
  ReceivedEvent takeParked(String kind) {
    noteDemand();
    return waiting.takeParked(kind);
  }

  /** Grants credit, on a new stream if there is none. */
  void topUp() {
    if (turning != null || state == State.RESTING || state == State.OVER || settler.isOver()
        || waiting.bytes() > MOST_BYTES) {
      return;
    }
    if (stream != null) {
      stream.pause(false);
    }
    int ahead = waiting.size() + credit;
    int room = dispatcher.room();
    // Credit is topped up at half, so that it takes few messages and the next events are here before they are needed.
    if (ahead >= room || ahead * 2 > room && (credit > 0 || state != State.WANTING)) {
      return;
    }
    var request = ConsumeRequest.newBuilder().setCredit(room - ahead);
    credit += room - ahead;
    if (dispatcher.maxPerKey() != maxPerKey) {
      maxPerKey = dispatcher.maxPerKey();
      request.setMaxPerKey(maxPerKey);
    }
    if (stream == null) {
      request.setSession(settler.token);
      open();
    }
    stream.write(request.build());
  }

  /** An event has gone back to its queue, so later ones of its kind must not come before it. */
  void recall(String kind) {
    if (!kind.isEmpty() && !recallingAll && recalled.add(kind)) {
      setAside(waiting.remove(kind));
    }
  }

  /** Returns all that waits or is on its way, and fetches no more until the next take. */
  void recallAll() {
    if (state != State.OVER) {
      state = State.RESTING;
    }
    recallingAll = true;
    deadlines.restart();
    setAside(waiting.removeAll());
  }

  /** Stops the flow, and returns all that was not taken. Running handlers keep their extensions. */
  CompletableFuture<Void> drain() {
    state = State.OVER;
    recallAll();
    return turning.thenRun(() -> {
      // The limit is the session's, and a later worker must not inherit it.
      if (maxPerKey > 0) {
        settler.settle(ConsumeRequest.newBuilder().setMaxPerKey(Limits.HELD_EVENTS));
      }
    });
  }

  /** For when it is drained, or the session is over and the server has taken its events back. */
  void abandon() {
    state = State.OVER;
    settler.feeds.remove(this);
    deadlines.stop();
    waiting.removeAll();
    aside.clear();
    if (stream != null) {
      stream.cancel();
    }
  }

  private void noteDemand() {
    idleTicks = 0;
    if (deadlines.lapsed()) {
      recallAll();
    }
  }

  private List<ReceivedEvent> due() {
    if (++idleTicks >= IDLE_TICKS && waiting.size() > 0 || deadlines.lapsed()) {
      recallAll();
    }
    var running = dispatcher.running(settler);
    var events = waiting.all();
    events.addAll(running);
    return events;
  }

  private void open() {
    openedAt = Threads.nowMs();
    if (waiting.size() == 0) {
      deadlines.restart();
    }
    stream = new Stream<>(settler.session, EventServiceGrpc.getConsumeMethod(), this::arrive, error -> {
      stream = null;
      credit = 0;
      if (error != null) {
        abandon();
        dispatcher.broke(error);
        settler.session.replace(settler.token, error);
      }
    });
  }

  private void arrive(ConsumeResponse response) {
    if (response.getOrdering() != Ordering.ORDERING_UNSPECIFIED) {
      settler.ordering = response.getOrdering();
    }
    if (response.hasAckDeadline() || openedAt != null) {
      var deadline = response.getAckDeadline();
      long deadlineMs = deadline.getSeconds() * 1000 + deadline.getNanos() / 1_000_000;
      deadlines.learn(deadlineMs, openedAt != null ? openedAt : Threads.nowMs());
      openedAt = null;
    }
    credit -= response.getEventsCount();
    for (var queued : response.getEventsList()) {
      var event = new ReceivedEvent(queued, settler, inbox);
      if (recallingAll || recalled.contains(event.kind())) {
        aside.add(event.receipt());
      } else {
        waiting.add(event);
      }
    }
    if (waiting.bytes() > MOST_BYTES && turning == null) {
      holdBack();
    }
    dispatcher.hire();
  }

  /** Events that were left unread in a paused stream could not be extended. */
  private void holdBack() {
    if (deadlines.apply()) {
      setAside(List.of());
    } else {
      stream.pause(true);
    }
  }

  private void setAside(List<ReceivedEvent> events) {
    events.forEach(event -> aside.add(event.receipt()));
    if (turning != null) {
      return;
    }
    turning = new CompletableFuture<>();
    if (stream == null) {
      settler.session.soon(this::returnAside);
    } else {
      stream.halfClose();
      stream.pause(false);
      stream.ended.thenRun(() -> settler.session.soon(this::returnAside));
    }
  }

  private void returnAside() {
    recalled.clear();
    recallingAll = false;
    for (var receipts : Lists.partition(aside, Limits.BATCH_EVENTS)) {
      var unseen = GiveBack.newBuilder().addAllReceipts(receipts).setUnseen(true);
      settler.settle(ConsumeRequest.newBuilder().addGiveBack(unseen));
    }
    aside.clear();
    settler.flush().thenRun(() -> {
      if (recallingAll || !recalled.isEmpty()) {
        returnAside();
        return;
      }
      var turned = turning;
      turning = null;
      turned.complete(null);
      dispatcher.hire();
    });
  }
}
