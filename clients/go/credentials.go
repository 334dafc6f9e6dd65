package waybill

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"os"
	"strconv"
	"strings"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"
)

// transportCredentials adds the profile's files to base, which may be nil.
func (p profile) transportCredentials(base *tls.Config) (credentials.TransportCredentials, error) {
	if !p.usesTLS() {
		return insecure.NewCredentials(), nil
	}
	config := cmp.Or(base.Clone(), &tls.Config{})
	config.ServerName = cmp.Or(config.ServerName, p.ServerName)
	if p.CA != "" && config.RootCAs == nil {
		authorities, err := readFile(p.CA, "authority's certificate")
		if err != nil {
			return nil, err
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(authorities) {
			return nil, newError(codes.InvalidArgument, "INVALID_TLS_CONFIG", "%s holds no PEM certificate.", p.CA)
		}
	}
	if p.Cert != "" {
		chain, chainErr := readFile(p.Cert, "certificate")
		key, keyErr := readFile(cmp.Or(p.CertKey, p.Cert), "key")
		if err := cmp.Or(chainErr, keyErr); err != nil {
			return nil, err
		}
		pair, err := tls.X509KeyPair(chain, key)
		if err != nil {
			return nil, newError(codes.InvalidArgument, "INVALID_TLS_CONFIG", "The certificate or key cannot be used: %w", err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return credentials.NewTLS(config), nil
}

// checkPrivate lets a password or a token cross only TLS or loopback.
func (p profile) checkPrivate(address string) *Error {
	host, _, _ := net.SplitHostPort(address)
	if p.User == "" && !p.hasToken() || p.usesTLS() || strings.EqualFold(host, "localhost") || net.ParseIP(host).IsLoopback() {
		return nil
	}
	return newError(codes.PermissionDenied, "ENCRYPTION_REQUIRED", "A password or a token is not sent to %s without TLS. Turn TLS on.", address)
}

// readFile gives a text file as UTF-8, whatever byte order mark its editor wrote.
func readFile(path, what string) ([]byte, error) {
	content, err := os.ReadFile(path)
	if err != nil {
		// A key or a token that was given in place of its path must not be echoed.
		shown := strconv.Quote(path)
		if strings.Contains(path, "-----BEGIN") || strings.HasPrefix(path, "eyJ") {
			shown = "from its own text, where a path belongs"
		}
		return nil, newError(codes.NotFound, "FILE_NOT_FOUND", "Cannot read the %s %s (%w).", what, shown, errors.Unwrap(err))
	}
	content, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), content)
	return content, err
}

// readSecret gives the first line of a file, as echo and secret stores write it.
func readSecret(path, what string) (string, error) {
	content, err := readFile(path, what)
	if end := bytes.IndexAny(content, "\r\n"); end >= 0 {
		content = content[:end]
	}
	return string(content), err
}
