package waybill_test

import (
	"cmp"
	"context"
	"crypto/ed25519"
	"crypto/tls"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/fieldmaskpb"

	waybill "waybill/clients/go"
	"waybill/clients/go/waybilltest"
	pb "waybill/gen/go/waybill/v1"
)

type variables = map[string]string

func TestSignIn(t *testing.T) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "WAYBILL_") && name != "WAYBILL_BIN" {
			t.Setenv(name, "")
			os.Unsetenv(name)
		}
	}
	r, folder := newRig(t, waybilltest.Start(t, "testdata/tests.adl")), t.TempDir()
	write := func(name, content string) string {
		r.ok(os.WriteFile(filepath.Join(folder, name), []byte(content), 0o600))
		return filepath.Join(folder, name)
	}
	cli := func(args ...string) {
		if output, err := exec.Command(cmp.Or(os.Getenv("WAYBILL_BIN"), "waybill"), args...).CombinedOutput(); err != nil {
			t.Fatalf("%v: %s", err, output)
		}
	}
	const password = "pässword: of the test"
	contexts, passwordFile, cert := filepath.Join(folder, "contexts.json"), write("password", password+"\n"), filepath.Join(folder, "till.pem")
	t.Setenv("WAYBILL_CONTEXTS", contexts)
	cli("secure", "--server", r.server.Address, "--new-password-file", passwordFile)
	var saved struct {
		Contexts map[string]struct{ Server, CA string }
	}
	text, err := os.ReadFile(contexts)
	r.ok(errors.Join(err, json.Unmarshal(text, &saved)))
	plain, secure, ca := r.server.Address, saved.Contexts["default"].Server, saved.Contexts["default"].CA
	cli("tls", "issue", "till", cert)
	pair, err := tls.LoadX509KeyPair(cert, cert)
	r.ok(err)

	admin, err := waybill.NewConn()
	r.ok(err)
	defer admin.Close()
	security := pb.NewSecurityServiceClient(admin)
	status, err := security.GetSecurityStatus(r.ctx, &pb.GetSecurityStatusRequest{})
	r.ok(err)
	mutual := status.Status.MutualTlsAddress

	issuer := startIssuer(t)
	r.ok(errOf(security.UpdateSecuritySettings(r.ctx, &pb.UpdateSecuritySettingsRequest{
		Settings:   &pb.SecuritySettings{Issuers: []*pb.TokenIssuer{{Name: "corp", Url: issuer.URL, Audiences: []string{"waybill"}}}},
		UpdateMask: &fieldmaskpb.FieldMask{Paths: []string{"issuers"}},
	})))
	token := issuer.token(time.Hour)
	utf16 := "\xff\xfe" + strings.Join(strings.Split(token+"\r\n", ""), "\x00") + "\x00"

	options := func(options ...waybill.ConnOption) []waybill.ConnOption { return options }
	at, trusting := waybill.WithServer, waybill.WithCAFile(ca)
	// Each case wants the user that the server sees, or the reason of a failure.
	for name, c := range map[string]struct {
		env     variables
		options []waybill.ConnOption
		want    string
	}{
		"the current context":                   {want: "admin"},
		"the current context is not sent away":  {options: options(at(plain)), want: ""},
		"a named context goes anywhere":         {variables{"WAYBILL_CONTEXT": "default"}, options(at(mutual), waybill.WithCertificateFile(cert, "")), "CN=till"},
		"an unknown context":                    {env: variables{"WAYBILL_CONTEXT": "nowhere"}, want: "INVALID_ARGUMENT"},
		"a broken file of contexts":             {env: variables{"WAYBILL_CONTEXTS": passwordFile}, want: "INVALID_CONFIG"},
		"no environment":                        {variables{"WAYBILL_USER": "admin"}, options(at(plain), waybill.WithoutEnvironment()), ""},
		"a password from variables":             {env: variables{"WAYBILL_SERVER": plain, "WAYBILL_USER": "admin", "WAYBILL_PASSWORD": password}, want: "admin"},
		"a password file from Notepad":          {env: variables{"WAYBILL_SERVER": plain, "WAYBILL_USER": "admin", "WAYBILL_PASSWORD_FILE": write("marked", "\uFEFF"+password+"\r\n")}, want: "admin"},
		"a certificate from variables":          {env: variables{"WAYBILL_SERVER": mutual, "WAYBILL_CA": ca, "WAYBILL_CERT": cert, "WAYBILL_KEY": cert}, want: "CN=till"},
		"a token from a variable":               {env: variables{"WAYBILL_TOKEN": token}, want: "kim"},
		"a token file from PowerShell":          {env: variables{"WAYBILL_TOKEN_FILE": write("token", utf16)}, want: "kim"},
		"an option comes before a variable":     {variables{"WAYBILL_TOKEN": token}, options(waybill.WithPasswordFile("admin", passwordFile)), "admin"},
		"a certificate in a tls.Config":         {options: options(at(mutual), trusting, waybill.WithTLS(&tls.Config{Certificates: []tls.Certificate{pair}})), want: "CN=till"},
		"a wrong password":                      {options: options(waybill.WithPassword("admin", "wrong")), want: "UNAUTHENTICATED"},
		"the system does not trust the server":  {options: options(at(secure), waybill.WithoutEnvironment(), waybill.WithTLS(nil)), want: "UNREACHABLE"},
		"the certificate is for another name":   {env: variables{"WAYBILL_SERVER_NAME": "other.invalid"}, want: "UNREACHABLE"},
		"a file that is missing":                {options: options(waybill.WithCAFile(filepath.Join(folder, "missing"))), want: "FILE_NOT_FOUND"},
		"a file that holds no certificate":      {options: options(waybill.WithCAFile(passwordFile)), want: "INVALID_TLS_CONFIG"},
		"a user and a token":                    {options: options(waybill.WithPassword("admin", password), waybill.WithToken(token)), want: "INVALID_ARGUMENT"},
		"a token with its scheme":               {options: options(waybill.WithToken("Bearer " + token)), want: "INVALID_ARGUMENT"},
		"a target that is no address":           {options: options(at("127.0.0.1:0")), want: "INVALID_ARGUMENT"},
		"a token source that fails":             {options: options(waybill.WithTokenSource(func(context.Context) (string, error) { return "", os.ErrClosed })), want: "ISSUER_UNAVAILABLE"},
		"a password needs TLS beyond loopback":  {options: options(at("far.invalid"), reaching(plain), waybill.WithPassword("admin", password)), want: "ENCRYPTION_REQUIRED"},
		"an anonymous call needs no TLS at all": {options: options(at("far.invalid"), reaching(plain)), want: ""},
	} {
		t.Run(name, func(t *testing.T) {
			for name, value := range c.env {
				t.Setenv(name, value)
			}
			var status *pb.GetSecurityStatusResponse
			conn, err := waybill.NewConn(c.options...)
			if err == nil {
				defer conn.Close()
				status, err = pb.NewSecurityServiceClient(conn).GetSecurityStatus(r.ctx, &pb.GetSecurityStatusRequest{})
			}
			if got := cmp.Or(waybill.Reason(err), status.GetCaller().GetIdentity().GetUser()); got != c.want {
				t.Errorf("got %q (%v), want %q", got, err, c.want)
			}
		})
	}

	t.Run("a session outlives the tokens of its source", func(t *testing.T) {
		r := newRig(t, r.server)
		var lost atomic.Bool
		client := r.open("plain", waybill.WithStateFunc(func(waybill.State, error) { lost.Store(true) }),
			waybill.WithTokenSource(func(context.Context) (string, error) { return issuer.token(3 * time.Second), nil }))
		// The end of a later token, which is not renewed, shows that the first one's time is over.
		unrenewed := r.open("plain", waybill.WithToken(issuer.token(4*time.Second)))
		r.fails(unrenewed.Handle(r.ctx, func(context.Context, *waybill.Event) error { return nil }), "UNAUTHENTICATED")
		r.fill(client, span(1, 1))
		r.equal(r.takeIDs(client, 1), span(1, 1))
		r.equal(lost.Load(), false)
	})
}

// An issuer serves its key as an OpenID Connect provider does, and signs tokens for the user kim.
type issuer struct {
	*httptest.Server
	key ed25519.PrivateKey
}

var encode = base64.RawURLEncoding.EncodeToString

func startIssuer(t *testing.T) *issuer {
	public, private, _ := ed25519.GenerateKey(nil)
	server := httptest.NewServer(http.HandlerFunc(func(response http.ResponseWriter, request *http.Request) {
		url, key := "http://"+request.Host, fields{"kty": "OKP", "crv": "Ed25519", "kid": "1", "x": encode(public)}
		response.Header().Set("Content-Type", "application/json")
		json.NewEncoder(response).Encode(fields{"issuer": url, "jwks_uri": url + "/keys", "keys": []fields{key}})
	}))
	t.Cleanup(server.Close)
	return &issuer{server, private}
}

func (i *issuer) token(life time.Duration) string {
	now := time.Now()
	claims, _ := json.Marshal(fields{"iss": i.URL, "aud": "waybill", "sub": "kim", "iat": now.Unix(), "exp": now.Add(life).Unix()})
	signed := encode([]byte(`{"alg":"EdDSA","kid":"1"}`)) + "." + encode(claims)
	return signed + "." + encode(ed25519.Sign(i.key, []byte(signed)))
}
