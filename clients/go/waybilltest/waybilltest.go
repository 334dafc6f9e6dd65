// Package waybilltest starts a throwaway Waybill server for a test:
//
//	server := waybilltest.Start(t, "testdata/orders.adl")
//	client := server.Open(waybill.WithGroup("checkouts"))
//
// It runs the program that WAYBILL_BIN names, or else waybill on the PATH.
package waybilltest

import (
	"bufio"
	"cmp"
	"os"
	"os/exec"
	"strings"
	"testing"

	waybill "waybill/clients/go"
)

// Server is a real server on loopback, with data of its own.
type Server struct {
	// Address is HOST:PORT, for [waybill.WithServer] or WAYBILL_SERVER.
	Address string
	// Conn is a connection to it, which takes nothing from the environment.
	Conn *waybill.Conn

	t testing.TB
}

// Start starts a server with the definitions of an ADL file, or fails the test. When the test ends, the connection and its
// clients are closed, and the server stops and deletes its data.
func Start(t testing.TB, adlFile string) *Server {
	t.Helper()
	var stderr strings.Builder
	program := exec.Command(cmp.Or(os.Getenv("WAYBILL_BIN"), "waybill"), "test-server", adlFile)
	program.Stderr = &stderr
	// The server stops at the end of its stdin, so a test run that is killed leaves nothing behind.
	stdin, stdinErr := program.StdinPipe()
	stdout, stdoutErr := program.StdoutPipe()
	if err := cmp.Or(stdinErr, stdoutErr, program.Start()); err != nil {
		t.Fatalf("waybilltest: %v. Set WAYBILL_BIN to the waybill program, or put that on the PATH.", err)
	}
	stop := func() error {
		stdin.Close()
		return program.Wait()
	}
	line, err := bufio.NewReader(stdout).ReadString('\n')
	if err != nil {
		err = stop()
		t.Fatalf("waybilltest: the server did not start (%v): %s", err, &stderr)
	}
	t.Cleanup(func() {
		if err := stop(); err != nil {
			t.Errorf("waybilltest: the server failed (%v): %s", err, &stderr)
		}
	})

	server := &Server{Address: strings.TrimSpace(line), t: t}
	if server.Conn, err = waybill.NewConn(waybill.WithServer(server.Address), waybill.WithoutEnvironment()); err != nil {
		t.Fatalf("waybilltest: %v", err)
	}
	t.Cleanup(func() { server.Conn.Close() })
	return server
}

// Open opens a client on the server's connection, or fails the test that started the server.
func (s *Server) Open(options ...waybill.ClientOption) *waybill.Client {
	s.t.Helper()
	client, err := s.Conn.Open(s.t.Context(), options...)
	if err != nil {
		s.t.Fatalf("waybilltest: %v", err)
	}
	return client
}
