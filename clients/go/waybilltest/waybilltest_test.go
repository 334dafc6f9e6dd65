package waybilltest_test

import (
	"fmt"
	"path/filepath"
	"runtime"
	"strings"
	"testing"

	"waybill/clients/go/waybilltest"
)

// fatal keeps what would have failed a test.
type fatal struct {
	testing.TB
	message chan string
}

func (f fatal) Fatalf(format string, args ...any) {
	f.message <- fmt.Sprintf(format, args...)
	runtime.Goexit()
}

func expectFailure(t *testing.T, adlFile, want string) {
	f := fatal{t, make(chan string, 1)}
	go func() {
		defer close(f.message)
		waybilltest.Start(f, adlFile)
	}()
	if message := <-f.message; !strings.Contains(message, want) {
		t.Errorf("the failure %q does not say %q", message, want)
	}
}

func TestStartSaysWhyTheServerDidNotStart(t *testing.T) {
	expectFailure(t, "missing.adl", "missing.adl")
}

func TestStartSaysWhereItLooksForTheProgram(t *testing.T) {
	t.Setenv("WAYBILL_BIN", filepath.Join(t.TempDir(), "missing"))
	expectFailure(t, "missing.adl", "Set WAYBILL_BIN to the waybill program, or put that on the PATH")
}
