// Package waybill is the Go client of the Waybill message broker. It batches, controls flow, reconnects and resends by
// itself, and all its methods are safe for concurrent use.
//
// [Connect] gives a [Client], which publishes with [Client.Publish] and consumes with [Client.Handle]. [NewConn] gives a
// [Conn], which any number of clients and the generated admin stubs can share. Every failure is an [*Error] with a stable
// reason. Package waybilltest starts a throwaway server for a test.
//
// Inside, a channel follows the active server and a reconnector keeps one session open on it. A publisher keeps batches
// until they are confirmed. A pool runs handlers on the events that a feed fetches, and a settler acknowledges them.
package waybill
