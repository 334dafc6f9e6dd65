package waybill.client;

/** One thing that says where a server is or how to sign in, with its variable and its name in a saved context. */
enum Setting {
  SERVER("server"),
  USER("user"),
  PASSWORD("password"),
  PASSWORD_FILE("passwordFile"),
  TOKEN("token"),
  TOKEN_FILE("tokenFile"),
  TLS("tls"),
  CA("ca"),
  CERT("cert"),
  KEY("certKey"),
  SERVER_NAME("serverName");

  final String property;

  Setting(String property) {
    this.property = property;
  }

  String variable() {
    return "WAYBILL_" + name();
  }
}
