// Package connection has what the three programs share: dialling, reading an error's reason, and trying again.
package connection

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"log"
	"math"
	"os"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/status"
)

// Dial connects to WAYBILL_SERVER. It uses TLS if it is given an authority, a certificate or a user.
func Dial() (*grpc.ClientConn, error) {
	transport, err := transportCredentials()
	if err != nil {
		return nil, err
	}
	options := []grpc.DialOption{
		grpc.WithTransportCredentials(transport),
		grpc.WithKeepaliveParams(keepalive.ClientParameters{Time: 10 * time.Second, Timeout: 10 * time.Second}),
		// One event can be larger than gRPC's default of 4 MiB.
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)),
	}
	if user := os.Getenv("WAYBILL_USER"); user != "" {
		options = append(options, grpc.WithPerRPCCredentials(basicAuth(user+":"+os.Getenv("WAYBILL_PASSWORD"))))
	}
	return grpc.NewClient(cmp.Or(os.Getenv("WAYBILL_SERVER"), "127.0.0.1:6849"), options...)
}

func transportCredentials() (credentials.TransportCredentials, error) {
	authority, certificate := os.Getenv("WAYBILL_CA"), os.Getenv("WAYBILL_CERT")
	if cmp.Or(authority, certificate, os.Getenv("WAYBILL_USER")) == "" {
		return insecure.NewCredentials(), nil
	}
	config := &tls.Config{}
	if authority != "" {
		pem, err := os.ReadFile(authority)
		if err != nil {
			return nil, err
		}
		config.RootCAs = x509.NewCertPool()
		if !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no PEM certificate", authority)
		}
	}
	if certificate != "" {
		pair, err := tls.LoadX509KeyPair(certificate, os.Getenv("WAYBILL_KEY"))
		if err != nil {
			return nil, err
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return credentials.NewTLS(config), nil
}

type basicAuth string

func (pair basicAuth) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	return map[string]string{"authorization": "Basic " + base64.StdEncoding.EncodeToString([]byte(pair))}, nil
}

func (basicAuth) RequireTransportSecurity() bool { return true }

// Reason is the stable name of a failure, such as CLIENT_NOT_FOUND. One that never reached the server has its code.
func Reason(err error) string {
	for _, detail := range status.Convert(err).Details() {
		if info, ok := detail.(*errdetails.ErrorInfo); ok {
			return info.Reason
		}
	}
	return status.Code(err).String()
}

// Run connects, and calls attempt until it succeeds. A failure that waiting cannot cure ends the program.
func Run(attempt func(context.Context, *grpc.ClientConn) error) {
	conn, err := Dial()
	if err != nil {
		log.Fatal(err)
	}
	defer conn.Close()
	for {
		ctx, cancel := context.WithCancel(context.Background())
		err := attempt(ctx, conn)
		cancel()
		if err == nil {
			return
		}
		log.Printf("%s: %s", Reason(err), status.Convert(err).Message())
		if !retryable(err) {
			os.Exit(1)
		}
		time.Sleep(time.Second)
	}
}

func retryable(err error) bool {
	code := status.Code(err)
	// After a lost connection, the client is in use until the server notices.
	return code == codes.Unavailable || code == codes.ResourceExhausted || Reason(err) == "CLIENT_IN_USE"
}
