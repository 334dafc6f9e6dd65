package example;

import com.google.protobuf.Message;
import com.google.protobuf.util.JsonFormat;
import io.grpc.Channel;
import io.grpc.StatusException;
import java.io.IOException;
import java.util.List;
import waybill.v1.Gap;
import waybill.v1.GapReason;
import waybill.v1.MonitorServiceGrpc;
import waybill.v1.WatchActivityRequest;
import waybill.v1.WatchTracesRequest;

/** Prints a Broker's traces or its activity as lines of JSON. After a failure it resumes, and says if it missed any. */
public final class Monitor {
  private static final JsonFormat.Printer JSON = JsonFormat.printer().omittingInsignificantWhitespace();

  /** The number to resume from. Zero starts with what happens next. */
  private long next;

  private Monitor() {}

  public static void main(String[] args) throws Exception {
    var monitor = new Monitor();
    switch (args.length > 0 ? args[0] : "traces") {
      case "traces" -> Connection.run(monitor::watchTraces);
      case "activity" -> Connection.run(monitor::watchActivity);
      default -> throw new IllegalArgumentException("Name traces or activity.");
    }
  }

  private void watchTraces(Channel channel) throws StatusException, InterruptedException, IOException {
    var request = WatchTracesRequest.newBuilder().setFromNumber(next).build();
    var stream = MonitorServiceGrpc.newBlockingV2Stub(channel).watchTraces(request);
    while (stream.hasNext()) {
      var response = stream.read();
      show(response.getGap(), response.getTracesList(), response.getNextNumber());
    }
  }

  private void watchActivity(Channel channel) throws StatusException, InterruptedException, IOException {
    var request = WatchActivityRequest.newBuilder().setFromNumber(next).build();
    var stream = MonitorServiceGrpc.newBlockingV2Stub(channel).watchActivity(request);
    while (stream.hasNext()) {
      var response = stream.read();
      show(response.getGap(), response.getActivitiesList(), response.getNextNumber());
    }
  }

  private void show(Gap gap, List<? extends Message> entries, long nextNumber) throws IOException {
    if (next == 0) {
      System.err.println("watching");
    }
    if (gap.getReason() != GapReason.GAP_REASON_UNSPECIFIED) {
      System.err.println("missed some: " + gap.getReason());
    }
    for (var entry : entries) {
      System.out.println(JSON.print(entry));
    }
    next = nextNumber;
  }
}
