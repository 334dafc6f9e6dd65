package waybill.tests;

import static org.junit.jupiter.api.Assertions.assertEquals;
import static org.junit.jupiter.api.Assertions.assertThrows;
import static org.junit.jupiter.api.Assertions.assertTrue;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Nested;
import org.junit.jupiter.api.RepeatedTest;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.RegisterExtension;
import org.junit.jupiter.api.io.TempDir;
import waybill.junit.WaybillServer;

class FixtureTest {
  @Test
  void aFaultyFileFailsWithTheServersOwnWords(@TempDir Path folder) throws IOException {
    var server = WaybillServer.from(Files.writeString(folder.resolve("my shop.adl"), "eventtype Order { lung id; }"));
    var error = assertThrows(IOException.class, () -> server.beforeAll(null));
    assertTrue(error.getMessage().contains("lung"), error.getMessage());
    assertThrows(IllegalStateException.class, server::address);
  }

  @Nested
  class InAnInstanceField {
    @RegisterExtension final WaybillServer server = WaybillServer.from("../../../examples/orders.adl");

    @RepeatedTest(2)
    void eachTestGetsItsOwnServer() {
      var client = server.connection().client("warehouse").group("warehouses").mustCreate().open();
      assertEquals("warehouse", client.id());
    }
  }
}
