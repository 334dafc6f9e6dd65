package waybill.junit;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.io.IOException;
import java.nio.file.Path;
import java.util.Map;
import java.util.concurrent.Callable;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import java.util.concurrent.TimeUnit;
import org.junit.jupiter.api.extension.AfterAllCallback;
import org.junit.jupiter.api.extension.AfterEachCallback;
import org.junit.jupiter.api.extension.BeforeAllCallback;
import org.junit.jupiter.api.extension.BeforeEachCallback;
import org.junit.jupiter.api.extension.ExtensionContext;
import waybill.client.Waybill;

/**
 * A throwaway server that holds what an ADL file defines. In a static field it serves all tests of the class, and in an
 * instance field each test gets its own.
 *
 * <pre>{@code
 * @RegisterExtension static final WaybillServer SERVER = WaybillServer.from("orders.adl");
 * }</pre>
 *
 * <p>It runs the program that {@code WAYBILL_BIN} names, or else {@code waybill} on the {@code PATH}.
 */
public final class WaybillServer implements BeforeAllCallback, BeforeEachCallback, AfterEachCallback, AfterAllCallback {
  private static final int PATIENCE_SECONDS = 60;

  private final Path file;
  /** The class or the test that it was started for. Null while it does not run. */
  private ExtensionContext owner;
  private Process process;
  private String address;
  private Waybill connection;

  private WaybillServer(Path file) {
    this.file = file.toAbsolutePath();
  }

  /** Takes the path of an ADL file, from the working directory. */
  public static WaybillServer from(String file) {
    return from(Path.of(file));
  }

  /** Takes an ADL file. */
  public static WaybillServer from(Path file) {
    return new WaybillServer(file);
  }

  /** Where it listens, as {@code 127.0.0.1:PORT}. */
  public synchronized String address() {
    if (owner == null) {
      throw new IllegalStateException("The server does not run. Keep it in a field with @RegisterExtension.");
    }
    return address;
  }

  /** A connection that is closed with the server. */
  public synchronized Waybill connection() {
    if (connection == null) {
      connection = builder().connect();
    }
    return connection;
  }

  /** The settings for a connection of the test's own. It takes no credentials from the environment. */
  public Waybill.Builder builder() {
    return Waybill.builder().environment(Map.of()).server(address());
  }

  @Override
  public void beforeAll(ExtensionContext context) throws Exception {
    start(context);
  }

  @Override
  public void beforeEach(ExtensionContext context) throws Exception {
    start(context);
  }

  @Override
  public void afterEach(ExtensionContext context) throws Exception {
    stop(context);
  }

  @Override
  public void afterAll(ExtensionContext context) throws Exception {
    stop(context);
  }

  private synchronized void start(ExtensionContext context) throws Exception {
    if (owner != null) {
      return;
    }
    var program = System.getenv().getOrDefault("WAYBILL_BIN", "");
    try {
      process = new ProcessBuilder(program.isEmpty() ? "waybill" : program, "test-server", file.toString()).start();
    } catch (IOException cause) {
      throw new IOException("Cannot run Waybill. Put `waybill` on the PATH, or name it in WAYBILL_BIN.", cause);
    }
    var started = process;
    var complaints = inBackground(() -> new String(started.getErrorStream().readAllBytes(), UTF_8));
    address = null;
    try {
      address = inBackground(started.inputReader(UTF_8)::readLine).get(PATIENCE_SECONDS, TimeUnit.SECONDS);
    } finally {
      if (address == null) {
        end();
      }
    }
    if (address == null) {
      throw new IOException("The server did not start: " + complaints.get().strip());
    }
    owner = context;
  }

  private synchronized void stop(ExtensionContext context) throws IOException, InterruptedException {
    if (owner != context) {
      return;
    }
    try {
      if (connection != null) {
        connection.close();
      }
    } finally {
      connection = null;
      owner = null;
      end();
    }
  }

  /** The end of its stdin has it stop and delete its data. */
  private void end() throws IOException, InterruptedException {
    process.getOutputStream().close();
    if (!process.waitFor(PATIENCE_SECONDS, TimeUnit.SECONDS)) {
      process.destroyForcibly();
    }
  }

  private static Future<String> inBackground(Callable<String> read) {
    var task = new FutureTask<>(read);
    var thread = new Thread(task, "waybill-server");
    thread.setDaemon(true);
    thread.start();
    return task;
  }
}
