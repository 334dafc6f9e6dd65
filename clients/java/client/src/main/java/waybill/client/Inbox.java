package waybill.client;

/** What a client's received events need, to be decoded and answered. */
record Inbox(Schemas schemas, Publisher publisher) {}
