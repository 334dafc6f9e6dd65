package example;

import io.grpc.Channel;
import io.grpc.StatusException;
import java.io.IOException;
import store.Order;
import waybill.v1.ConsumeRequest;
import waybill.v1.EventServiceGrpc;

/** Prints the orders in a client's queue as they come. What is not acknowledged when a stream breaks comes again. */
public final class Consumer {
  /** The most events that the server sends ahead of the acknowledgements. */
  private static final int PREFETCH = 1000;

  private Consumer() {}

  public static void main(String[] args) throws Exception {
    var clientId = args.length > 0 ? args[0] : "warehouse";
    Connection.run(channel -> consume(channel, clientId));
  }

  private static void consume(Channel channel, String clientId) throws StatusException, InterruptedException, IOException {
    var stream = EventServiceGrpc.newBlockingV2Stub(channel).consume();
    stream.write(ConsumeRequest.newBuilder().setClientId(clientId).setCredit(PREFETCH).build());
    while (stream.hasNext()) {
      var events = stream.read().getEventsList();
      for (var queued : events) {
        var order = Order.parseFrom(queued.getEvent().getPayload());
        System.out.println("order " + order.getId() + " from " + order.getCustomer());
      }
      if (!events.isEmpty()) { // Some responses only confirm.
        long last = events.get(events.size() - 1).getReceipt();
        Connection.write(stream, ConsumeRequest.newBuilder().setAcknowledgeThrough(last).setCredit(events.size()).build());
      }
    }
  }
}
