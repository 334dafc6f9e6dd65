package example;

import com.google.protobuf.util.Timestamps;
import io.grpc.Channel;
import io.grpc.StatusException;
import java.util.UUID;
import store.Order;
import waybill.v1.Event;
import waybill.v1.EventServiceGrpc;
import waybill.v1.PublishStreamRequest;

/** Publishes orders on a stream. After a failure it resends what was not confirmed, and the Broker drops any repeats. */
public final class Publisher {
  private static final int BATCH_SIZE = 100;
  /** The most events that are sent and not yet confirmed. */
  private static final int WINDOW = 1000;

  private final String id = "checkout-" + UUID.randomUUID();
  private final int total;
  private int confirmed;

  private Publisher(int total) {
    this.total = total;
  }

  public static void main(String[] args) throws Exception {
    var publisher = new Publisher(args.length > 0 ? Integer.parseInt(args[0]) : 10);
    Connection.run(publisher::publish);
    System.out.println("published " + publisher.confirmed);
  }

  private void publish(Channel channel) throws StatusException, InterruptedException {
    var stream = EventServiceGrpc.newBlockingV2Stub(channel).publishStream();
    stream.write(PublishStreamRequest.newBuilder().setClientId(id).setGroup("checkouts").setProducerId(id).build());
    int sent = confirmed;
    while (confirmed < total) {
      while (sent < total && sent - confirmed < WINDOW) {
        var request = PublishStreamRequest.newBuilder().setFirstSequence(sent + 1);
        while (sent < total && request.getEventsCount() < BATCH_SIZE) {
          request.addEvents(order(++sent));
        }
        Connection.write(stream, request.build());
      }
      var result = stream.read().getResult();
      if (result.getRefusalsCount() > 0) {
        throw new IllegalArgumentException(result.getRefusals(0).getReason() + ": " + result.getRefusals(0).getMessage());
      }
      confirmed += result.getOutcomesCount();
    }
    stream.halfClose();
  }

  private static Event order(long id) {
    var order = Order.newBuilder().setId(id).setCustomer("Java & Co").setTotal(19.5).setPlaced(Timestamps.now()).build();
    return Event.newBuilder().setType("Store::Order").setPayload(order.toByteString()).build();
  }
}
