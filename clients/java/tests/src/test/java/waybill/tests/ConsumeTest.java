package waybill.tests;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertNull;
import static org.junit.jupiter.api.Assertions.assertSame;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;
import static waybill.tests.Orders.INVOICE;
import static waybill.tests.Orders.ORDER;
import static waybill.tests.Orders.PATIENCE;
import static waybill.tests.Orders.assertEmpty;
import static waybill.tests.Orders.assertFails;
import static waybill.tests.Orders.idOf;
import static waybill.tests.Orders.next;
import static waybill.tests.Orders.order;
import static waybill.tests.Orders.take;
import static waybill.tests.Orders.takeIds;

import io.grpc.Context;
import java.io.IOException;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.CountDownLatch;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.stream.LongStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import waybill.client.OutgoingEvent;
import waybill.client.Transaction;
import waybill.client.Waybill;
import waybill.client.WaybillClient;
import waybill.client.WaybillException;
import waybill.junit.WaybillServer;
import waybill.v1.ClientServiceGrpc;
import waybill.v1.DeleteClientRequest;
import waybill.v1.GetClientStatsRequest;
import waybill.v1.HistoryGap;

class ConsumeTest {
  @RegisterExtension static final WaybillServer SERVER = WaybillServer.from("shop.adl");

  private final Waybill waybill = SERVER.builder().connect();
  private final WaybillClient till = waybill.client().group("shop").subscribe(INVOICE).open();

  @AfterEach
  void close() {
    waybill.close();
  }

  @Test
  void keysStayInOrderThroughFailuresOfQuickHandlers() throws InterruptedException {
    var client = subscriber("hurried");
    LongStream.range(0, 3000).forEach(id -> till.publish(order(id).key("key-" + id % 10)));
    var handled = new ConcurrentHashMap<String, List<Long>>();
    var failed = ConcurrentHashMap.<Long>newKeySet();
    var left = new CountDownLatch(3000);
    try (var worker = client.worker().concurrency(4).onError((error, event) -> {}).start(event -> {
      if (idOf(event) % 97 == 0 && failed.add(idOf(event))) {
        throw new IOException("once");
      }
      // A stall of the machine that outlasts the deadline may repeat an event, but never skips one.
      var ids = handled.computeIfAbsent(event.key(), key -> new ArrayList<>());
      if (!ids.contains(idOf(event))) {
        ids.add(idOf(event));
        left.countDown();
      }
    })) {
      left.await();
    }
    for (long key = 0; key < 10; key++) {
      assertEquals(LongStream.iterate(key, id -> id < 3000, id -> id + 10).boxed().toList(), handled.get("key-" + key));
    }
  }

  @Test
  void aHandlerThatRunsTooLongIsInterruptedAndItsEventComesAgain() throws InterruptedException {
    var client = subscriber("hurried");
    till.publish(order(1).key("k"));
    till.publish(order(2).key("k"));
    var seen = new LinkedBlockingQueue<String>();
    var errors = new LinkedBlockingQueue<Throwable>();
    var interrupted = new CountDownLatch(1);
    var settings = client.worker().maxHandlerTime(Duration.ofMillis(1200));
    settings.onError((error, event) -> errors.add(error)).start(event -> {
      seen.add(idOf(event) + "/" + event.redeliveryCount());
      if (idOf(event) == 1 && event.redeliveryCount() == 0) {
        assertThrows(InterruptedException.class, new CountDownLatch(1)::await);
        interrupted.countDown();
      }
    });
    assertEquals(List.of("1/0", "1/1", "2/0"), List.of(next(seen), next(seen), next(seen)));
    assertEquals("TIMED_OUT", WaybillException.from(next(errors)).reason());
    interrupted.await();
  }

  @Test
  void aDeadLetterWithNowhereToGoComesAgain() throws InterruptedException {
    var client = subscriber("hurried");
    till.publish(order(1));
    var errors = new LinkedBlockingQueue<Throwable>();
    var again = new CountDownLatch(1);
    client.worker().onError((error, event) -> errors.add(error)).start(event -> {
      if (event.redeliveryCount() == 0) {
        event.deadLetter("é".repeat(1000));
      } else {
        again.countDown();
      }
    });
    assertEquals("WRONG_STATE", WaybillException.from(next(errors)).reason());
    again.await();
  }

  @Test
  void aWorkerEndsWithWhatItsErrorListenerThrows() {
    var client = subscriber("shop");
    till.publish(order(1));
    var worker = client.worker().onError((error, event) -> {
      throw (WaybillException) error;
    }).start(event -> client.close());
    assertTrue(assertFails("WRONG_STATE", worker::await).getMessage().contains("can only stop its worker"));
  }

  @Test
  void aWorkerEndsWhenAnOperatorDestroysItsClient() {
    var client = subscriber("shop");
    var worker = client.worker().start(event -> {});
    ClientServiceGrpc.newBlockingStub(waybill.channel())
        .deleteClient(DeleteClientRequest.newBuilder().setClientId(client.id()).build());
    assertFails("SESSION_ENDED", worker::await);
  }

  @Test
  void anInterruptedRunLetsItsHandlerFinish() {
    var client = subscriber("shop");
    till.publish(order(1));
    var caller = Thread.currentThread();
    client.worker().run(event -> caller.interrupt());
    assertTrue(Thread.interrupted());
    var request = GetClientStatsRequest.newBuilder().setClientId(client.id()).build();
    var stats = ClientServiceGrpc.newBlockingStub(waybill.channel()).getClientStats(request).getStats();
    assertEquals(1, stats.getAcknowledged().getCount());
  }

  @Test
  void streamsOutliveTheGrpcCallThatOpenedThem() {
    var call = Context.current().withCancellation();
    var opened = new CompletableFuture<WaybillClient>();
    call.run(() -> opened.complete(subscriber("shop")));
    call.cancel(null);
    till.publish(order(1)).join();
    assertEquals(List.of(1L), takeIds(opened.join(), 1));
  }

  @Test
  void aNewClientCanStartInThePast() {
    var type = "Store::Receipt";
    var before = Instant.now();
    till.publish(type, Map.of("id", 1)).join();
    var client = waybill.client().group("shop").subscribe(type).startTime(before).open();
    assertEquals(1L, take(client, 1).get(0).fields().get("id"));
    assertEquals(List.of(), client.historyGaps());
    var unkept = waybill.client().group("shop").subscribe(ORDER).startTime(before).open();
    assertEquals(List.of(ORDER), unkept.historyGaps().stream().map(HistoryGap::getType).toList());
  }

  @Test
  void receivedEventsAreSettledByHand() {
    var client = subscriber("shop");
    till.publish(order(1));
    take(client, 1).get(0).giveBackUnseen().join();
    var unseen = take(client, 1).get(0);
    unseen.giveBack("not now", Duration.ZERO).join();
    var failed = take(client, 1).get(0);
    assertEquals(List.of(0, 1), List.of(unseen.redeliveryCount(), failed.redeliveryCount()));
    assertNull(failed.ack().join());
    assertFails("EVENT_NOT_HELD", failed.ack()::join);
  }

  @Test
  void repliesFindTheirRequests() {
    assertFails("SUBSCRIPTION_NOT_FOUND", till.request(order(0), PATIENCE)::join);
    var server = subscriber("shop");
    assertFails("TIMED_OUT", till.request(order(0), Duration.ofMillis(50))::join);
    server.worker().concurrency(4).start(request -> request.reply(invoice(idOf(request))));
    var replies = LongStream.range(0, 20).mapToObj(id -> till.request(order(id).trackId("t" + id), PATIENCE)).toList();
    for (int id = 0; id < 20; id++) {
      assertEquals((long) id, replies.get(id).join().fields().get("id"));
      assertEquals("t" + id, replies.get(id).join().envelope().getTrackId());
    }
    var unanswered = till.request(order(0).destination(till.id()), PATIENCE);
    till.close();
    assertFails("CANCELLED", unanswered::join);
  }

  @Test
  void aTransactionTakesEffectWholeOrGivesItsEventsBack() {
    var client = subscriber("shop");
    till.publish(order(1));
    var first = take(client, 1).get(0);
    var own = new IOException("the database is down");
    assertSame(own, assertThrows(IOException.class, () -> client.transact(transaction -> {
      transaction.ack(first).publish(invoice(1));
      throw own;
    })));
    var second = take(client, 1).get(0);
    var invalid = OutgoingEvent.of(INVOICE, Map.of("id", "one"));
    assertFails("INVALID_EVENT", () -> client.transact(work -> work.ack(second).publish(invoice(1)).publish(invalid)));
    assertEmpty(till);

    var third = take(client, 1).get(0);
    var kept = new CompletableFuture<Transaction>();
    client.transact(transaction -> kept.complete(transaction.ack(third).publish(invoice(1))));
    assertEquals(1L, take(till, 1).get(0).fields().get("id"));
    assertFails("EVENT_NOT_HELD", third.ack()::join);
    assertFails("WRONG_STATE", () -> kept.join().publish(invoice(2)));
  }

  @Test
  void aHandlerWhoseTransactionIsRefusedWaitsAsOneThatThrowsDoes() throws InterruptedException {
    var client = subscriber("shop");
    till.publish(order(1));
    var starts = new LinkedBlockingQueue<Instant>();
    client.worker().onError((error, event) -> {}).start(event -> {
      starts.add(Instant.now());
      client.transact(transaction -> transaction.ack(event).publish(OutgoingEvent.of("No::Such", Map.of())));
    });
    assertTrue(Duration.between(next(starts), next(starts)).toMillis() >= 900);
  }

  @Test
  void aTransactionMayBeLargerThanOneRequest() {
    var client = subscriber("shop");
    till.transact(transaction -> LongStream.range(0, 10_001).forEach(id -> transaction.publish(order(id))));
    var events = take(client, 10_001);
    assertEquals(10_000, idOf(events.get(10_000)));
    client.transact(transaction -> events.forEach(transaction::ack));
    assertFails("EVENT_NOT_HELD", events.get(10_000).ack()::join);
  }

  @Test
  void aPreparedTransactionOutlivesItsSession() {
    var builder = waybill.client("two-phases").group("shop").subscribe(ORDER);
    try (var client = builder.open()) {
      till.publish(order(1));
      var first = take(client, 1).get(0);
      client.prepare("aborted", transaction -> transaction.ack(first).publish(invoice(1))).abort();
      var second = take(client, 1).get(0);
      client.prepare("kept", transaction -> transaction.ack(second).publish(invoice(2)));
    }
    assertEmpty(till);
    var client = builder.open();
    assertEquals(List.of("kept"), client.recover().stream().map(found -> found.info().getExternalId()).toList());
    client.recover("kept").orElseThrow().commit();
    assertEquals(2L, take(till, 1).get(0).fields().get("id"));
    assertEmpty(client);
    client.destroy();
  }

  private WaybillClient subscriber(String group) {
    return waybill.client().group(group).subscribe(ORDER).open();
  }

  private static OutgoingEvent invoice(long id) {
    return OutgoingEvent.of(INVOICE, Map.of("id", id));
  }
}
