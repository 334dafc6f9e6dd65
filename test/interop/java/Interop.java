import static java.nio.charset.StandardCharsets.UTF_8;

import com.google.protobuf.util.JsonFormat;
import com.google.rpc.ErrorInfo;
import interop.Everything;
import io.grpc.Channel;
import io.grpc.Grpc;
import io.grpc.InsecureChannelCredentials;
import io.grpc.StatusException;
import io.grpc.protobuf.StatusProto;
import waybill.v1.Client;
import waybill.v1.ClientServiceGrpc;
import waybill.v1.CreateClientRequest;
import waybill.v1.Event;
import waybill.v1.EventServiceGrpc;
import waybill.v1.GetClientRequest;
import waybill.v1.PublishRequest;
import waybill.v1.ReceiveRequest;
import waybill.v1.SubscribeRequest;
import waybill.v1.Subscription;

/** Java's part in the interop suite. ../languages.ts says what each command does. */
public final class Interop {
  private static final String TYPE = "Interop::Everything";

  public static void main(String[] args) throws Exception {
    var channel =
        Grpc.newChannelBuilder(System.getenv("WAYBILL_SERVER"), InsecureChannelCredentials.create())
            .maxInboundMessageSize(64 << 20)
            .build();
    switch (args[0]) {
      case "admin" -> admin(channel, args[1]);
      case "publish" -> publish(channel, args[1]);
      case "receive" -> receive(channel, args[1]);
      default -> throw new IllegalArgumentException(args[0]);
    }
    channel.shutdownNow();
  }

  private static void admin(Channel channel, String id) throws Exception {
    var clients = ClientServiceGrpc.newBlockingV2Stub(channel);
    var request = CreateClientRequest.newBuilder().setClient(Client.newBuilder().setId(id).setGroup("interop")).build();
    clients.createClient(request);
    var subscription = Subscription.newBuilder().setType(TYPE);
    clients.subscribe(SubscribeRequest.newBuilder().setClientId(id).addSubscriptions(subscription).build());
    var client = clients.getClient(GetClientRequest.newBuilder().setClientId(id).build()).getClient();
    System.out.println(client.getSubscriptions(0).getType());
    try {
      clients.createClient(request);
    } catch (StatusException error) {
      System.out.println(StatusProto.fromThrowable(error).getDetails(0).unpack(ErrorInfo.class).getReason());
    }
  }

  private static void publish(Channel channel, String id) throws Exception {
    var request = PublishRequest.newBuilder().setClientId(id);
    for (var line : new String(System.in.readAllBytes(), UTF_8).split("\n")) {
      var message = Everything.newBuilder();
      JsonFormat.parser().merge(line, message);
      request.addEvents(Event.newBuilder().setType(TYPE).setPayload(message.build().toByteString()));
    }
    EventServiceGrpc.newBlockingV2Stub(channel).publish(request.build());
  }

  private static void receive(Channel channel, String id) throws Exception {
    var request = ReceiveRequest.newBuilder().setClientId(id).setMaxEvents(100).setAcknowledge(true).build();
    var printer = JsonFormat.printer().omittingInsignificantWhitespace();
    while (true) {
      var events = EventServiceGrpc.newBlockingV2Stub(channel).receive(request).getEventsList();
      if (events.isEmpty()) {
        System.out.flush();
        return;
      }
      for (var queued : events) {
        System.out.write((printer.print(Everything.parseFrom(queued.getEvent().getPayload())) + "\n").getBytes(UTF_8));
      }
    }
  }
}
