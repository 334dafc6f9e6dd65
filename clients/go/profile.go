package waybill

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"google.golang.org/grpc/codes"
)

// A profile is a server and how to sign in to it, as options, the environment or a saved context state them.
// The exported fields are those of contexts.json. Certificates and keys are paths.
type profile struct {
	Server                        string
	User, Password, PasswordFile  string
	Token, TokenFile              string
	TLS                           bool
	CA, Cert, CertKey, ServerName string

	tokenSource func(context.Context) (string, error)
	// ownCert is set where a tls.Config holds the certificate.
	ownCert bool
}

var switchedOff = regexp.MustCompile(`(?i)^(|off|false|no|0)$`)

func environmentProfile() profile {
	return profile{
		Server:       os.Getenv("WAYBILL_SERVER"),
		User:         os.Getenv("WAYBILL_USER"),
		Password:     os.Getenv("WAYBILL_PASSWORD"),
		PasswordFile: os.Getenv("WAYBILL_PASSWORD_FILE"),
		Token:        os.Getenv("WAYBILL_TOKEN"),
		TokenFile:    os.Getenv("WAYBILL_TOKEN_FILE"),
		TLS:          !switchedOff.MatchString(os.Getenv("WAYBILL_TLS")),
		CA:           os.Getenv("WAYBILL_CA"),
		Cert:         os.Getenv("WAYBILL_CERT"),
		CertKey:      os.Getenv("WAYBILL_KEY"),
		ServerName:   os.Getenv("WAYBILL_SERVER_NAME"),
	}
}

func (p profile) hasToken() bool { return p.Token != "" || p.TokenFile != "" || p.tokenSource != nil }
func (p profile) hasCert() bool  { return p.Cert != "" || p.ownCert }
func (p profile) usesTLS() bool  { return p.TLS || p.CA != "" || p.hasCert() }

// over fills in what p leaves unsaid. A password belongs to a user and a key to a certificate, so neither is taken from
// below a profile that names another.
func (p profile) over(below profile) profile {
	otherUser := p.User != "" && below.User != "" && p.User != below.User
	if !otherUser && p.Password == "" && p.PasswordFile == "" {
		p.Password, p.PasswordFile = below.Password, below.PasswordFile
	}
	// A user from below would name the caller, and the certificate above would go unnoticed.
	if p.User == "" && !p.hasToken() && (!p.hasCert() || below.hasCert()) {
		p.User, p.Token, p.TokenFile = below.User, below.Token, below.TokenFile
	}
	if !p.hasCert() || !below.hasCert() {
		p.CertKey = cmp.Or(p.CertKey, below.CertKey)
	}
	if !p.hasCert() {
		p.Cert = below.Cert
	}
	p.Server, p.ServerName = cmp.Or(p.Server, below.Server), cmp.Or(p.ServerName, below.ServerName)
	p.TLS, p.CA = p.TLS || below.TLS, cmp.Or(p.CA, below.CA)
	return p
}

// overSavedContext adds the context that WAYBILL_CONTEXT names, or else the current one. The current one applies only to
// its own server, so that naming another never sends that one the password.
func (p profile) overSavedContext() (profile, error) {
	current, contexts, err := savedContexts()
	if err != nil {
		return p, err
	}
	name := os.Getenv("WAYBILL_CONTEXT")
	saved, found := contexts[cmp.Or(name, current)]
	if name != "" && !found {
		return p, invalid(`There is no context %q. "waybill context list" shows those there are.`, name)
	}
	if name == "" && p.Server != "" {
		_, own, _ := parseTarget(saved.Server, saved.defaultPort())
		_, named, _ := parseTarget(p.Server, saved.defaultPort())
		if slices.ContainsFunc(named, func(address string) bool { return !slices.Contains(own, address) }) {
			return p, nil
		}
	}
	if setting := os.Getenv("WAYBILL_TLS"); setting != "" && switchedOff.MatchString(setting) {
		saved.TLS = false
	}
	return p.over(saved), nil
}

func savedContexts() (current string, contexts map[string]profile, err error) {
	path := os.Getenv("WAYBILL_CONTEXTS")
	if path == "" {
		folder := cmp.Or(os.Getenv("XDG_CONFIG_HOME"), os.Getenv("APPDATA"))
		if folder == "" && os.Getenv("HOME") == "" {
			return "", nil, nil
		}
		path = filepath.Join(cmp.Or(folder, filepath.Join(os.Getenv("HOME"), ".config")), "waybill", "contexts.json")
	}
	content, err := readFile(path, "file of contexts")
	// A service often runs with a home folder that it may not read, and then has no contexts.
	if errors.Is(err, fs.ErrNotExist) || errors.Is(err, fs.ErrPermission) || errors.Is(err, syscall.ENOTDIR) {
		return "", nil, nil
	}
	if content = bytes.TrimSpace(content); len(content) == 0 {
		return "", nil, err
	}
	var file struct {
		Current  string
		Contexts map[string]profile
	}
	// The parser's own message is withheld, since it quotes text that may be a password.
	if json.Unmarshal(content, &file) != nil {
		return "", nil, newError(codes.InvalidArgument, "INVALID_CONFIG", "%s is not a file of contexts. Mend it, or remove it.", path)
	}
	return file.Current, file.Contexts, nil
}

// defaultPort is the one that fits the credentials.
func (p profile) defaultPort() string {
	switch {
	case p.hasCert():
		return "6847"
	case p.usesTLS():
		return "6848"
	}
	return "6849"
}

// parseTarget reads [BROKER@]HOST[:PORT][,HOST[:PORT]…]. An empty target is this machine.
func parseTarget(target, defaultPort string) (broker string, addresses []string, err error) {
	broker, list, named := strings.Cut(cmp.Or(target, "127.0.0.1"), "@")
	if !named {
		broker, list = "", broker
	}
	for text := range strings.SplitSeq(list, ",") {
		address, ok := parseAddress(strings.TrimSpace(text), defaultPort)
		if !ok {
			return "", nil, invalid("%q is not a server address. Write [BROKER@]HOST[:PORT], such as 127.0.0.1:6849.", target)
		}
		addresses = append(addresses, address)
	}
	return broker, addresses, nil
}

func parseAddress(text, defaultPort string) (address string, ok bool) {
	if !strings.Contains(text, ":") || strings.HasSuffix(text, "]") {
		text += ":" + defaultPort
	}
	host, port, err := net.SplitHostPort(text)
	number, portErr := strconv.ParseUint(port, 10, 16)
	return text, err == nil && portErr == nil && number > 0 && host != "" && !strings.ContainsAny(host, "/@ ")
}
