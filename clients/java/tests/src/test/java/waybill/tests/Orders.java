package waybill.tests;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertNotNull;
import static org.junit.jupiter.api.Assertions.assertThrows;

import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.BlockingQueue;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.function.Executable;
import store.Order;
import waybill.client.OutgoingEvent;
import waybill.client.ReceivedEvent;
import waybill.client.WaybillClient;
import waybill.client.WaybillException;

/** The events that the tests send, and the ways in which they wait for them. */
final class Orders {
  static final String ORDER = "Store::Order";
  static final String INVOICE = "Store::Invoice";
  static final Duration PATIENCE = Duration.ofSeconds(30);

  private Orders() {}

  static OutgoingEvent order(long id) {
    return OutgoingEvent.of(ORDER, Order.newBuilder().setId(id).build());
  }

  static long idOf(ReceivedEvent event) {
    return event.as(Order.class).getId();
  }

  static List<ReceivedEvent> take(WaybillClient client, int count) {
    var events = new ArrayList<ReceivedEvent>();
    while (events.size() < count) {
      var more = client.receive(Math.min(count - events.size(), 10_000), PATIENCE);
      assertFalse(more.isEmpty(), "Only " + events.size() + " of " + count + " events came.");
      events.addAll(more);
    }
    return events;
  }

  static List<Long> takeIds(WaybillClient client, int count) {
    return take(client, count).stream().map(Orders::idOf).toList();
  }

  static void assertEmpty(WaybillClient client) {
    assertEquals(List.of(), client.receive(1, Duration.ZERO));
  }

  static <T> T next(BlockingQueue<T> queue) throws InterruptedException {
    var item = queue.poll(PATIENCE.toSeconds(), TimeUnit.SECONDS);
    assertNotNull(item, "Nothing came.");
    return item;
  }

  static WaybillException assertFails(String reason, Executable call) {
    var error = WaybillException.from(assertThrows(RuntimeException.class, call));
    assertEquals(reason, error.reason(), error::toString);
    return error;
  }
}
