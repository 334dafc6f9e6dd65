package waybill.tests;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertTrue;
import static waybill.tests.Orders.next;
import static waybill.tests.Orders.take;

import java.time.Duration;
import java.time.Instant;
import java.util.Map;
import java.util.concurrent.CompletionException;
import java.util.concurrent.LinkedBlockingQueue;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import store.Order;
import waybill.client.OutgoingEvent;
import waybill.client.PreparedTransaction;
import waybill.client.Waybill;
import waybill.client.WaybillException;
import waybill.junit.WaybillServer;
import waybill.v1.ClientServiceGrpc;
import waybill.v1.GetClientRequest;
import waybill.v1.Outcome;
import waybill.v1.Trace;
import waybill.v1.WatchTracesRequest;

/** Runs the code of docs/java.md. */
class DocumentedTest {
  @RegisterExtension static final WaybillServer SERVER = WaybillServer.from("shop.adl");

  @Test
  void anOrderReachesItsSubscriber() {
    try (var client = SERVER.connection().client().group("shop").subscribe("Store::Order").open()) {
      client.publish("Store::Order", Map.of("id", 7)).join();
      assertEquals(7L, client.receive(1, Duration.ofSeconds(5)).get(0).fields().get("id"));
    }
  }

  @Test
  void theTourRuns() throws InterruptedException {
    var address = SERVER.address();
    var waybill = Waybill.builder().server(address).connectTimeout(Duration.ofSeconds(10)).connect();
    var billing = waybill.client("billing").group("shop").subscribe("Store::Order", "total >= 100").open();
    var till = waybill.client().group("shop").open();

    var traces = new LinkedBlockingQueue<Trace>();
    var watch = waybill.watchTraces(WatchTracesRequest.getDefaultInstance(), traces::add,
        gap -> System.err.println("Some traces were missed: " + gap.getReason()));

    var order = Map.of("id", 1, "total", 250, "placed", Instant.now());
    var published = till.publish(OutgoingEvent.of("Store::Order", order)
        .key("customer-7")
        .header("origin", "web")
        .priority(9)
        .idempotencyKey("order-1")
        .delay(Duration.ofMillis(50))).join();
    assertEquals(Outcome.OUTCOME_SCHEDULED, published.outcome());

    var event = take(billing, 1).get(0);
    var invoice = OutgoingEvent.of("Store::Invoice", Map.of("id", 1, "total", 312.5));
    billing.transact(transaction -> transaction.ack(event).publish(invoice));
    assertTrue(next(traces).getNumber() > 0);
    watch.close();

    var prepared = billing.prepare("xid-42", transaction -> transaction.publish(invoice));
    // Commit in the database here. After a crash, find the transaction again:
    billing.recover("xid-42").ifPresent(PreparedTransaction::commit);
    assertEquals("xid-42", prepared.info().getExternalId());
    assertEquals(0, billing.recover().size());

    var pricing = billing.worker().start(request -> {
      var total = request.as(Order.class).getTotal() * 1.25;
      request.reply(OutgoingEvent.of("Store::Invoice", Map.of("total", total))).join();
    });
    var question = OutgoingEvent.of("Store::Order", Map.of("id", 2, "total", 400));
    var reply = till.request(question, Duration.ofSeconds(20)).join();
    assertEquals(500.0, reply.fields().get("total"));
    pricing.close();

    var clients = ClientServiceGrpc.newBlockingStub(waybill.channel());
    var found = clients.getClient(GetClientRequest.newBuilder().setClientId("billing").build());
    assertEquals("shop", found.getClient().getGroup());

    var problem = "";
    try {
      till.publish("Store::Order", Map.of("total", "a lot")).join();
    } catch (CompletionException thrown) {
      var error = WaybillException.from(thrown);
      problem = error.reason() + " in " + error.metadata().get("field"); // INVALID_EVENT in total
    }
    assertEquals("INVALID_EVENT in total", problem);
    billing.destroy();
    waybill.close();
  }
}
