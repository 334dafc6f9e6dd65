package example;

import java.util.ArrayList;
import java.util.concurrent.CompletableFuture;
import store.Order;
import waybill.client.OutgoingEvent;
import waybill.client.Published;
import waybill.client.Waybill;

/** Publishes ten orders. They travel in batches, and after a failure are sent again without duplicates. */
public class Publisher {
  public static void main(String[] args) {
    try (var waybill = Waybill.connect(); var checkout = waybill.client().group("checkouts").open()) {
      var confirmations = new ArrayList<CompletableFuture<Published>>();
      for (int id = 1; id <= 10; id++) {
        var order = Order.newBuilder().setId(id).setCustomer("customer-" + id % 3).setTotal(19.5).build();
        confirmations.add(checkout.publish(OutgoingEvent.of("Store::Order", order).key(order.getCustomer())));
      }
      confirmations.forEach(CompletableFuture::join);
    }
  }
}
