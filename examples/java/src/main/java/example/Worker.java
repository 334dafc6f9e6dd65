package example;

import store.Order;
import waybill.client.Waybill;

/** Handles ten orders at once, and those of one customer in order. Ctrl-C lets the running handlers finish. */
public class Worker {
  public static void main(String[] args) {
    try (var waybill = Waybill.connect()) {
      Runtime.getRuntime().addShutdownHook(new Thread(waybill::close));
      var warehouse = waybill.client("warehouse").group("warehouses").subscribe("Store::Order").open();
      warehouse.worker().concurrency(10).run(event -> {
        var order = event.as(Order.class);
        System.out.println("order " + order.getId() + " from " + order.getCustomer());
      });
    }
  }
}
