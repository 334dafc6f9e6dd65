package waybill.tests;

import static org.junit.jupiter.api.Assertions.assertArrayEquals;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;
import static waybill.tests.Orders.INVOICE;
import static waybill.tests.Orders.ORDER;
import static waybill.tests.Orders.assertEmpty;
import static waybill.tests.Orders.assertFails;
import static waybill.tests.Orders.order;
import static waybill.tests.Orders.take;
import static waybill.tests.Orders.takeIds;

import com.google.protobuf.util.Timestamps;
import java.math.BigInteger;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;
import java.util.stream.LongStream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import store.Order;
import waybill.client.OutgoingEvent;
import waybill.client.Published;
import waybill.client.Waybill;
import waybill.client.WaybillClient;
import waybill.junit.WaybillServer;
import waybill.v1.Outcome;

class PublishTest {
  @RegisterExtension static final WaybillServer SERVER = WaybillServer.from("shop.adl");

  private final Waybill waybill = SERVER.builder().connect();
  private final WaybillClient shop = waybill.client().group("shop").subscribe("Store::*").open();

  @AfterEach
  void close() {
    waybill.close();
  }

  @Test
  void classesAndMapsAreTwoViewsOfOneEvent() {
    var placed = Instant.parse("2001-02-28T13:45:00.123456789Z");
    var order = Order.newBuilder().setId(Long.MAX_VALUE).setCustomer("Zoë 📦").setTotal(0)
        .setPlaced(Timestamps.parseUnchecked(placed.toString())).build();
    var fields = Map.of("id", Long.MAX_VALUE, "customer", "Zoë 📦", "total", 0.0, "placed", placed);
    var ids = List.of(shop.publish(ORDER, order).join().eventId(), shop.publish(ORDER, fields).join().eventId());
    var events = take(shop, 2);
    for (int i = 0; i < 2; i++) {
      assertEquals(order, events.get(i).as(Order.class));
      assertEquals(fields, events.get(i).fields());
      assertEquals(ids.get(i), events.get(i).id());
    }
  }

  @Test
  void everyFieldTypeComesBackAsItWasSent() {
    var fields = new HashMap<String, Object>(Map.of(
        "flag", false, "tiny", -128, "big", (1L << 53) + 1, "single", 0.1f, "precise", Double.NaN, "letter", "📦",
        "event-kind", "", "grid", List.of(List.of(1, 2), List.of()), "counts", Map.of("a", 0)));
    fields.put("lines", List.of(Map.of("sku", "x", "marks", List.of("é")), Map.of()));
    fields.put("nested", Map.of("outer", Map.of("inner", Map.of("sizes", List.of(1L)))));
    fields.put("free", Map.of("list", Arrays.asList(1.5, null, "x", true), "empty", Map.of()));
    var sent = new HashMap<>(fields);
    sent.put("blob", new byte[] {-1, 0, 1});
    sent.put("moment", null);
    shop.publish("Store::Everything", sent).join();
    var received = new HashMap<>(take(shop, 1).get(0).fields());
    assertArrayEquals(new byte[] {-1, 0, 1}, (byte[]) received.remove("blob"));
    assertEquals(fields, received);
  }

  @Test
  void anImportedMessageComesBackAsItWasSent() {
    var parcel = Map.of("speed", "EXPRESS", "weight_grams", 4_000_000_000L, "barcode", BigInteger.ONE.shiftLeft(63),
        "stops", Map.of("-1", "Oslo"), "transit", Duration.ofMillis(-1500), "note", "",
        "customs", Map.of("value", 2.0), "contents", List.of(Map.of("speed", "EXPRESS")));
    shop.publish("Store::Parcel", parcel).join();
    assertEquals(parcel, take(shop, 1).get(0).fields());
  }

  @Test
  void badInputFailsAloneAndNamesItsCause() {
    var results = List.of(shop.publish(order(1)), shop.publish(ORDER, Map.of("id", "one")), shop.publish(order(3)));
    assertEquals("id", assertFails("INVALID_EVENT", results.get(1)::join).metadata().get("field"));
    assertEquals(List.of(1L, 3L), takeIds(shop, 2));
    assertTrue(assertFails("INVALID_EVENT", () -> shop.publish(ORDER, Map.of("id", new Object())))
        .getMessage().contains("\"id\" holds a java.lang.Object"));
    assertFails("INVALID_EVENT", () -> shop.publish(ORDER, Map.of("customer", "📦".substring(1))));
    var loop = new ArrayList<Object>();
    loop.add(loop);
    assertFails("INVALID_EVENT", () -> shop.publish(ORDER, Map.of("id", loop)));
    assertFails("INVALID_ARGUMENT", () -> order(1).priority(10));
    assertFails("INVALID_ARGUMENT", () -> order(1).delay(Duration.ofSeconds(-1)));
    assertFails("EVENT_TYPE_NOT_FOUND", shop.publish("Store::Nothing", Map.of())::join);
    shop.close();
    assertFails("WRONG_STATE", shop.publish(order(4))::join);
  }

  @Test
  void prioritiesKeysHeadersAndDestinationsTravel() {
    shop.publish(order(1));
    shop.publish(order(2).priority(0));
    shop.publish(order(3).priority(9).key("k").header("origin", "web")).join();
    var events = take(shop, 3);
    assertEquals(List.of(3L, 1L, 2L), events.stream().map(Orders::idOf).toList());
    assertEquals("k", events.get(0).key());
    assertEquals(Map.of("origin", "web"), events.get(0).headers());

    var other = waybill.client().group("shop").open();
    shop.publish(order(4).destination(other.id())).join();
    assertEquals(List.of(4L), takeIds(other, 1));
    assertEmpty(shop);
  }

  @Test
  void aDelayedEventWaitsInTheSchedule() {
    var later = shop.publish(order(1).deliverAt(Instant.now().plusSeconds(3600))).join();
    var earliest = Instant.now().plusMillis(200).toEpochMilli();
    var soon = shop.publish(order(2).delay(Duration.ofMillis(200))).join();
    assertEquals(Outcome.OUTCOME_SCHEDULED, later.outcome());
    assertEquals(soon.eventId(), take(shop, 1).get(0).id());
    assertTrue(System.currentTimeMillis() >= earliest);
    assertEmpty(shop);
  }

  @Test
  void anIdempotencyKeyMakesADuplicateOfARepeatFromAnotherClient() {
    var first = shop.publish(order(1).idempotencyKey("once")).join();
    var other = waybill.client().group("shop").open();
    var before = other.publish(order(2));
    assertEquals(new Published(Outcome.OUTCOME_DUPLICATE, first.eventId()),
        other.publish(order(1).idempotencyKey("once")).join());
    assertEquals(Outcome.OUTCOME_QUEUED, before.join().outcome());
    assertEquals(List.of(1L, 2L), takeIds(shop, 2));
    assertEmpty(shop);
  }

  @Test
  void eachThreadsEventsKeepTheirOrder() {
    IntStream.range(0, 4)
        .mapToObj(thread -> CompletableFuture.runAsync(
            () -> LongStream.range(0, 500).forEach(n -> shop.publish(order(4 * n + thread))),
            task -> new Thread(task).start()))
        .toList().forEach(CompletableFuture::join);
    shop.flush();
    var ids = takeIds(shop, 2000);
    for (int thread = 0; thread < 4; thread++) {
      int own = thread;
      assertEquals(LongStream.range(0, 500).mapToObj(n -> 4 * n + own).toList(),
          ids.stream().filter(id -> id % 4 == own).toList());
    }
  }

  @Test
  void aPublisherWaitsWhileEightMebibytesAreUnconfirmed() {
    shop.close();
    waybill.client().group("cramped").subscribe(INVOICE).open();
    var till = waybill.client().group("shop").retryFor(Duration.ofMillis(700)).open();
    till.publish(INVOICE, Map.of("id", 1)).join();
    var large = OutgoingEvent.of(ORDER, Order.newBuilder().setCustomer("x".repeat(8 << 20)).build());
    var refused = till.publish(INVOICE, Map.of("id", 2));
    var behind = till.publish(large);
    assertFalse(refused.isDone());
    var held = till.publish(order(3));
    assertTrue(behind.isDone(), "The call returned before there was room.");
    assertFails("QUEUE_FULL", refused::join);
    assertFails("QUEUE_FULL", behind::join);
    assertEquals(Outcome.OUTCOME_UNCLAIMED, held.join().outcome());
  }

  @Test
  void aCallbackMayPublishFlushAndClose() {
    var second = new CompletableFuture<CompletableFuture<Published>>();
    shop.publish(order(1)).thenRun(() -> {
      var published = shop.publish(order(2));
      shop.flush();
      shop.close();
      second.complete(published);
    });
    assertEquals(Outcome.OUTCOME_QUEUED, second.join().join().outcome());
  }

  @Test
  void subscriptionsChangeWhileTheClientIsOpen() {
    shop.unsubscribe("Store::*", "");
    shop.subscribe(ORDER, "id > 1");
    assertEquals(Outcome.OUTCOME_UNCLAIMED, shop.publish(order(1)).join().outcome());
    assertEquals(Outcome.OUTCOME_QUEUED, shop.publish(order(2)).join().outcome());
    assertFails("SUBSCRIPTION_NOT_FOUND", () -> shop.unsubscribe(INVOICE, ""));
    assertFails("INVALID_FILTER", () -> shop.subscribe(ORDER, "id >"));
  }
}
