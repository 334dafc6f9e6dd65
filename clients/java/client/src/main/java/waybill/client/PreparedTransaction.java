package waybill.client;

import static waybill.client.WaybillException.calling;

import java.util.List;
import waybill.v1.AbortTransactionRequest;
import waybill.v1.CommitTransactionRequest;
import waybill.v1.TransactionServiceGrpc;

/**
 * A transaction that is on disk and awaits its second phase. If a timeout or an administrator has settled it, both
 * methods throw {@code HEURISTIC_OUTCOME}.
 */
public final class PreparedTransaction {
  private final Session session;
  private final TransactionServiceGrpc.TransactionServiceBlockingStub service;
  private final waybill.v1.Transaction info;
  /** The events that it acknowledges, if this program got them. */
  private final List<ReceivedEvent> received;

  PreparedTransaction(Session session, waybill.v1.Transaction info, List<ReceivedEvent> received) {
    this.session = session;
    this.service = TransactionServiceGrpc.newBlockingStub(session.dialer);
    this.info = info;
    this.received = received;
  }

  /** Its ids, state and counts, as they were when it was prepared or recovered. */
  public waybill.v1.Transaction info() {
    return info;
  }

  /** Makes all of it take effect. No quota or limit can refuse that. */
  public void commit() {
    var request = CommitTransactionRequest.newBuilder().setTransactionId(info.getId());
    calling(() -> service.commitTransaction(request.setSession(session.connected().token).build()));
  }

  /** Publishes nothing, and has the events that it would acknowledge come again. */
  public void abort() {
    var request = AbortTransactionRequest.newBuilder().setTransactionId(info.getId());
    try {
      calling(() -> service.abortTransaction(request.setSession(session.connected().token).build()));
    } finally {
      session.locked(() -> received.forEach(event -> event.settler.returned(event)));
    }
  }
}
