package waybill.tests;

import static java.nio.charset.StandardCharsets.UTF_16;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertFalse;
import static org.junit.jupiter.api.Assertions.assertTrue;
import static waybill.tests.Orders.assertFails;

import com.google.gson.JsonParser;
import java.io.IOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Map;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.api.io.TempDir;
import waybill.client.Waybill;
import waybill.junit.WaybillServer;
import waybill.v1.ListUsersRequest;
import waybill.v1.SecurityServiceGrpc;

class ConnectTest {
  private static final String PASSWORD = "pässword: of the administrator";

  @RegisterExtension static final WaybillServer SERVER = WaybillServer.from("../../../examples/orders.adl");
  @TempDir static Path folder;

  private static String contexts;
  private static String tlsAddress;
  private static String ca;

  @BeforeAll
  static void secure() throws IOException, InterruptedException {
    contexts = folder.resolve("contexts.json").toString();
    var command = new ProcessBuilder(System.getenv().getOrDefault("WAYBILL_BIN", "waybill"), "secure", "--server",
        SERVER.address(), "--new-password-file", Files.writeString(folder.resolve("new"), PASSWORD).toString());
    command.environment().keySet().removeIf(name -> name.startsWith("WAYBILL_"));
    command.environment().put("WAYBILL_CONTEXTS", contexts);
    var process = command.redirectErrorStream(true).start();
    var output = new String(process.getInputStream().readAllBytes(), UTF_8);
    assertEquals(0, process.waitFor(), output);
    var saved = JsonParser.parseString(Files.readString(Path.of(contexts))).getAsJsonObject()
        .getAsJsonObject("contexts").getAsJsonObject("default");
    tlsAddress = saved.get("server").getAsString();
    ca = saved.get("ca").getAsString();
  }

  @Test
  void aPasswordSignsInOverTls() {
    administer(tls().user("admin", PASSWORD));
    administer(tls().user("admin", PASSWORD).serverName("localhost"));
    assertFails("UNAUTHENTICATED", () -> administer(tls().user("admin", "wrong")));
    assertFails("UNAUTHENTICATED", () -> administer(tls()));
  }

  @Test
  void aServerThatCannotProveItselfIsUnreachable() {
    assertFails("UNREACHABLE", () -> administer(tls().serverName("another.invalid")));
    assertFails("UNREACHABLE", () -> administer(SERVER.builder().server(tlsAddress).tls()));
    assertFails("UNREACHABLE", () -> administer(SERVER.builder().server(tlsAddress)));
  }

  @Test
  void variablesAndContextsFillInWhatTheProgramLeavesOut() throws IOException {
    var file = Files.writeString(folder.resolve("password"), PASSWORD + "\r\n", UTF_16).toString();
    var variables = Map.of("WAYBILL_SERVER", tlsAddress, "WAYBILL_CA", ca, "WAYBILL_USER", "admin",
        "WAYBILL_PASSWORD_FILE", file, "WAYBILL_TOKEN", "");
    administer(Waybill.builder().environment(variables));
    assertFails("UNAUTHENTICATED", () -> administer(Waybill.builder().environment(variables).token("not.a.token")));

    var saved = Map.of("WAYBILL_CONTEXTS", contexts);
    administer(Waybill.builder().environment(saved).user("admin", PASSWORD));
    // The current context is for its own address alone. Its authority would turn TLS on, which this port lacks.
    administer(Waybill.builder().environment(saved).server(SERVER.address()).user("admin", PASSWORD));
    assertFails("INVALID_ARGUMENT", Waybill.builder().environment(saved).context("other")::connect);
  }

  @Test
  void faultySettingsAreRefusedBeforeAnythingIsDialled() {
    assertFails("ENCRYPTION_REQUIRED", SERVER.builder().server("broker.invalid").user("admin", PASSWORD)::connect);
    assertFails("INVALID_ARGUMENT", SERVER.builder().server("http://localhost")::connect);
    assertFails("INVALID_ARGUMENT", SERVER.builder().token("Bearer abc")::connect);
    assertFails("INVALID_ARGUMENT", SERVER.builder().token("abc").user("admin", PASSWORD)::connect);
    assertFails("INVALID_TLS_CONFIG", tls().certificate(Path.of(ca), Path.of(ca))::connect);
    var misplaced = assertFails("FILE_NOT_FOUND", SERVER.builder().token(Path.of("eyJsecret"))::connect);
    assertFalse(misplaced.getMessage().contains("secret"));
  }

  @Test
  void aTokenFunctionThatFailsGivesItsCause() {
    var error = assertFails("ISSUER_UNAVAILABLE", () -> administer(SERVER.builder().token(() -> {
      throw new IOException("the issuer is down");
    })));
    assertTrue(error.getMessage().contains("the issuer is down"));
  }

  @Test
  void anAddressThatNeverAnswersIsPassedOver() throws IOException {
    try (var silent = new ServerSocket(0, 1, InetAddress.getByName("127.0.0.1"))) {
      var address = "127.0.0.1:" + silent.getLocalPort();
      var alone = SERVER.builder().server(address).connectTimeout(Duration.ofMillis(50));
      assertTrue(assertFails("UNREACHABLE", () -> administer(alone)).getMessage().contains(address + " (no answer)"));
      administer(SERVER.builder().server(address + "," + SERVER.address())
          .connectTimeout(Duration.ofSeconds(1)).user("admin", PASSWORD));
    }
  }

  private static Waybill.Builder tls() {
    return SERVER.builder().server(tlsAddress).ca(Path.of(ca));
  }

  private static void administer(Waybill.Builder settings) {
    try (var waybill = settings.connect()) {
      var security = SecurityServiceGrpc.newBlockingStub(waybill.channel());
      assertEquals("admin", security.listUsers(ListUsersRequest.getDefaultInstance()).getUsers(0).getName());
    }
  }
}
