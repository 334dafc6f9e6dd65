package waybill

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// Error is any failure of the server, the connection or this package.
type Error struct {
	// Reason is a stable name such as CLIENT_NOT_FOUND. docs/errors.md lists them all.
	Reason string
	// Message gives the cause in words.
	Message string
	// Metadata names the thing at fault, such as the "field" of an invalid event.
	Metadata map[string]string
	// Retryable says that the same call may succeed later.
	Retryable bool

	status *status.Status
	cause  error
}

func (e *Error) Error() string { return e.Reason + ": " + e.Message }

// Unwrap returns the underlying error, such as [context.Canceled], or nil.
func (e *Error) Unwrap() error { return e.cause }

// GRPCStatus lets [status.Code] and [status.FromError] read the error of a call.
func (e *Error) GRPCStatus() *status.Status { return e.status }

// Reason returns the reason of the [*Error] in err's chain, or "" if there is none.
func Reason(err error) string {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Reason
	}
	return ""
}

func hasReason(err error, reasons ...string) bool { return slices.Contains(reasons, Reason(err)) }

func retryable(err error) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && e.Retryable
}

func sessionEnded(err error) bool { return hasReason(err, "SESSION_ENDED", "SESSION_NOT_FOUND") }

// newError takes %w in its format.
func newError(code codes.Code, reason, format string, args ...any) *Error {
	err := fmt.Errorf(format, args...)
	return &Error{
		Reason:    reason,
		Message:   err.Error(),
		Retryable: code == codes.Unavailable || code == codes.ResourceExhausted,
		status:    status.New(code, err.Error()),
		cause:     errors.Unwrap(err),
	}
}

func (e *Error) with(key, value string) *Error {
	e.Metadata = map[string]string{key: value}
	return e
}

func invalid(format string, args ...any) *Error {
	return newError(codes.InvalidArgument, "INVALID_ARGUMENT", format, args...)
}

func wrongState(format string, args ...any) *Error {
	return newError(codes.FailedPrecondition, "WRONG_STATE", format, args...)
}

func unreachable(format string, args ...any) *Error {
	return newError(codes.Unavailable, "UNREACHABLE", format, args...)
}

// contextError says why a context is done.
func contextError(ctx context.Context) *Error {
	if cause, ok := context.Cause(ctx).(*Error); ok {
		return cause
	}
	if errors.Is(ctx.Err(), context.DeadlineExceeded) {
		return newError(codes.DeadlineExceeded, "TIMED_OUT", "The time allowed ran out (%w).", ctx.Err())
	}
	return newError(codes.Canceled, "CANCELLED", "The call was cancelled (%w).", ctx.Err())
}

// proxyRefusal matches what gRPC says of a call that a proxy has cut short, and that a new one may well get through.
var proxyRefusal = regexp.MustCompile(`^unexpected HTTP status code received from server: (408|413|500)`)

// callError translates the failure of a call. broken says that the connection is at fault.
func callError(ctx context.Context, err error, address string) (_ *Error, broken bool) {
	s := status.Convert(err)
	for _, detail := range s.Details() {
		if info, ok := detail.(*errdetails.ErrorInfo); ok {
			e := newError(s.Code(), info.Reason, "%s", s.Message())
			e.Metadata, e.status = info.Metadata, s
			return e, false
		}
	}
	if ctx.Err() != nil {
		return contextError(ctx), false
	}
	if match := proxyRefusal.FindStringSubmatch(s.Message()); match != nil {
		const format = "A proxy at %s ended the call with HTTP status %s. Lift its limits on a request's size and time."
		return unreachable(format, address, match[1]).with("http_status", match[1]), false
	}
	if strings.HasPrefix(s.Message(), "grpc: error while marshaling") {
		return invalid("The request is malformed: %s", s.Message()), false
	}
	const refused = "The server at %s refused the call: %s"
	switch s.Code() {
	case codes.DeadlineExceeded:
		return newError(s.Code(), "TIMED_OUT", "The server at %s did not answer in time (%w).", address, context.DeadlineExceeded), false
	case codes.Unimplemented:
		return newError(s.Code(), "UNSUPPORTED", "The server at %s lacks this call: %s", address, s.Message()), false
	case codes.InvalidArgument:
		return invalid(refused, address, s.Message()), false
	case codes.ResourceExhausted:
		return newError(codes.InvalidArgument, "LIMIT_EXCEEDED", refused, address, s.Message()), false
	case codes.Unauthenticated:
		return newError(s.Code(), "UNAUTHENTICATED", refused, address, s.Message()), false
	case codes.PermissionDenied:
		return newError(s.Code(), "PERMISSION_DENIED", refused, address, s.Message()), false
	case codes.Unknown, codes.NotFound:
		return newError(codes.Internal, "INTERNAL", refused, address, s.Message()), false
	}
	return unreachable("The connection to %s failed: %s", address, s.Message()).with("address", address), true
}
