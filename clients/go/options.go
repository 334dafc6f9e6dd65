package waybill

import (
	"context"
	"crypto/tls"
	"time"

	"go.opentelemetry.io/otel/trace"
	"google.golang.org/grpc"
	"google.golang.org/protobuf/types/known/timestamppb"

	pb "waybill/gen/go/waybill/v1"
)

// An Option of [Connect] is a [ConnOption] or a [ClientOption].
type Option interface{ isOption() }

// A ConnOption says where the server is, and how to sign in to it.
type ConnOption func(*connConfig)

// A ClientOption says which client to open, and how to create it if it is missing.
type ClientOption func(*clientConfig)

func (ConnOption) isOption()   {}
func (ClientOption) isOption() {}

type connConfig struct {
	profile
	tls               *tls.Config
	ignoreEnvironment bool
	tracerProvider    trace.TracerProvider
	dialOptions       []grpc.DialOption
}

// WithServer takes [BROKER@]HOST[:PORT], with any standbys after commas. The default is WAYBILL_SERVER, or else this machine.
func WithServer(target string) ConnOption { return func(c *connConfig) { c.Server = target } }

// WithPassword signs in as a user. A password or a token is sent only over TLS or loopback.
func WithPassword(user, password string) ConnOption {
	return func(c *connConfig) { c.User, c.Password = user, password }
}

// WithPasswordFile signs in with the first line of a file. The file is watched, so a new password takes over without a break.
func WithPasswordFile(user, path string) ConnOption {
	return func(c *connConfig) { c.User, c.PasswordFile = user, path }
}

// WithToken signs in with a bearer token, which is never renewed.
func WithToken(token string) ConnOption { return func(c *connConfig) { c.Token = token } }

// WithTokenFile signs in with the bearer token in a file. The file is watched, so a new token takes over without a break.
func WithTokenFile(path string) ConnOption { return func(c *connConfig) { c.TokenFile = path } }

// WithTokenSource signs in with a function's bearer tokens. It is called again when half of a token's time is over.
func WithTokenSource(source func(context.Context) (string, error)) ConnOption {
	return func(c *connConfig) { c.tokenSource = source }
}

// WithTLS turns TLS on. A nil config trusts the system's authorities.
func WithTLS(config *tls.Config) ConnOption {
	return func(c *connConfig) {
		c.TLS, c.tls = true, config
		c.ownCert = config != nil && (len(config.Certificates) > 0 || config.GetClientCertificate != nil)
	}
}

// WithCAFile turns TLS on, and trusts the authorities in a PEM file.
func WithCAFile(path string) ConnOption { return func(c *connConfig) { c.CA = path } }

// WithCertificateFile shows a client certificate, for mutual TLS. keyPath is empty if the key is in the same PEM file.
func WithCertificateFile(path, keyPath string) ConnOption {
	return func(c *connConfig) { c.Cert, c.CertKey = path, keyPath }
}

// WithoutEnvironment ignores the WAYBILL_ variables and the saved contexts.
func WithoutEnvironment() ConnOption { return func(c *connConfig) { c.ignoreEnvironment = true } }

// WithTracerProvider makes spans with this provider, in place of OpenTelemetry's global one.
func WithTracerProvider(provider trace.TracerProvider) ConnOption {
	return func(c *connConfig) { c.tracerProvider = provider }
}

// WithDialOptions passes options to gRPC, after this package's own.
func WithDialOptions(options ...grpc.DialOption) ConnOption {
	return func(c *connConfig) { c.dialOptions = append(c.dialOptions, options...) }
}

type clientConfig struct {
	open     *pb.OpenSessionRequest
	retryFor time.Duration
	onState  func(State, error)
}

// WithID names the client, which then keeps its queue and subscriptions while the program is away. A client without an id
// is temporary.
func WithID(id string) ClientOption { return func(c *clientConfig) { c.open.ClientId = id } }

// WithGroup names the group in which to create the client if it is missing.
func WithGroup(name string) ClientOption { return func(c *clientConfig) { c.open.Group = name } }

// WithSubscription subscribes to an event type, or to a trailing wildcard such as "Shop::*". An empty filter takes every event.
func WithSubscription(eventType, filter string) ClientOption {
	return func(c *clientConfig) {
		c.open.Subscriptions = append(c.open.Subscriptions, &pb.Subscription{Type: eventType, Filter: filter})
	}
}

// WithShared lets several programs compete for the events of a new client.
func WithShared() ClientOption { return func(c *clientConfig) { c.open.Shared = true } }

// WithOrdering says which events of a new client keep their order. By default, those with the same key do.
func WithOrdering(ordering pb.Ordering) ClientOption {
	return func(c *clientConfig) { c.open.Ordering = ordering }
}

// WithStartTime gives a new client the history of its subscriptions since a time, ahead of live events. [Client.Gaps] says
// where that history is incomplete.
func WithStartTime(since time.Time) ClientOption {
	return func(c *clientConfig) { c.open.StartTime = timestamppb.New(since) }
}

// WithAppName tells operators what program a new client is.
func WithAppName(name string) ClientOption { return func(c *clientConfig) { c.open.AppName = name } }

// WithRetryFor says how long to resend through a lost connection, a full queue or a pause. When nothing has been confirmed
// for so long, all unconfirmed events fail. The default is 30 seconds.
func WithRetryFor(limit time.Duration) ClientOption {
	return func(c *clientConfig) { c.retryFor = limit }
}

// WithStateFunc has a function told of each change of the client's state after it was opened, with the cause if there is
// one. The function must not block.
func WithStateFunc(tell func(state State, cause error)) ClientOption {
	return func(c *clientConfig) { c.onState = tell }
}
