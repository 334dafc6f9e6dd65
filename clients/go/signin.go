package waybill

import (
	"context"
	"crypto/rand"
	"encoding/base64"
	"encoding/json"
	"os"
	"regexp"
	"strings"
	"sync"
	"time"

	"google.golang.org/grpc/codes"
)

const (
	shortestRenewalPause = 250 * time.Millisecond
	// Between two looks at a file, and at a function whose token has ended.
	renewalPoll = 2 * time.Second
	// After the server has refused a new secret. Each refusal is an entry in its log.
	refusedPause = 10 * time.Second
	// For a password, and a token that does not say when it ends.
	unknownLifetime = 2 * time.Minute
	renewalTimeout  = 30 * time.Second
)

// signIn gives the authorization header of one channel. A token or a password that comes from a file or a function is kept
// fresh: a new one is shown to the server, which carries the open streams over to it, and is used once that has worked.
type signIn struct {
	user string
	// source gives newer secrets. It is nil if there are none.
	source func(context.Context) (string, error)
	isFile bool
	// renewalID tells the server which streams a renewal is for, where a proxy or a new connection hides that.
	renewalID string
	// fetching is a mutex for source whose wait can be cancelled.
	fetching chan struct{}

	mu                sync.Mutex
	secret            string
	end               time.Time
	refused, accepted bool
	// adopted tells keepFresh of a new secret.
	adopted signal
}

func newSignIn(p profile) (*signIn, error) {
	s := &signIn{user: p.User, renewalID: rand.Text(), fetching: make(chan struct{}, 1), adopted: newSignal()}
	secret, path, what, check := p.Token, p.TokenFile, "token file", checkToken
	switch {
	case p.User != "" && p.hasToken():
		return nil, invalid("Give a user or a token, not both.")
	case p.User != "":
		secret, path, what, check = p.Password, p.PasswordFile, "password file", func(text string) (string, error) { return text, nil }
	case p.tokenSource != nil:
		s.source = func(ctx context.Context) (string, error) {
			token, err := p.tokenSource(ctx)
			if err != nil {
				return "", newError(codes.Unavailable, "ISSUER_UNAVAILABLE", "The token source failed: %w", err)
			}
			return checkToken(token)
		}
		return s, nil
	case !p.hasToken():
		return s, nil
	}
	var err error
	if secret == "" && path != "" {
		if secret, err = readSecret(path, what); err != nil {
			return nil, err
		}
		// A pipe can be read only once.
		if info, err := os.Stat(path); err == nil && info.Mode().IsRegular() {
			s.isFile, s.source = true, func(context.Context) (string, error) {
				// A file that is missing or empty is being replaced, and its last content holds.
				text, _ := readSecret(path, what)
				if text, err := check(text); err == nil && text != "" {
					secret = text
				}
				return secret, nil
			}
		}
	}
	secret, err = check(secret)
	s.adopt(secret)
	return s, err
}

var tokenPattern = regexp.MustCompile(`^[\w.~+/=-]+$`)

func checkToken(token string) (string, error) {
	if token = strings.TrimSpace(token); !tokenPattern.MatchString(token) {
		return "", invalid(`A token is one word, without "Bearer" or quotes around it.`).with("field", "token")
	}
	return token, nil
}

// header is empty for an anonymous caller. It asks the source only if there is no good secret at hand.
func (s *signIn) header(ctx context.Context) (string, error) {
	secret, good := s.atHand()
	if good {
		return s.headerOf(secret), nil
	}
	select {
	case s.fetching <- struct{}{}:
		defer func() { <-s.fetching }()
	case <-ctx.Done():
		return "", contextError(ctx)
	}
	if secret, good = s.atHand(); !good {
		ctx, cancel := context.WithTimeout(ctx, renewalTimeout)
		defer cancel()
		var err error
		if secret, err = s.source(ctx); err != nil {
			return "", err
		}
		s.adopt(secret)
	}
	return s.headerOf(secret), nil
}

func (s *signIn) atHand() (secret string, good bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	// A password does not end, and a new one must be shown before it is used.
	return s.secret, s.source == nil || !s.refused && (s.user != "" || time.Now().Before(s.end))
}

func (s *signIn) headerOf(secret string) string {
	switch {
	case s.user != "":
		return "Basic " + base64.StdEncoding.EncodeToString([]byte(s.user+":"+secret))
	case secret != "":
		return "Bearer " + secret
	}
	return ""
}

func (s *signIn) adopt(secret string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if secret != s.secret || s.refused {
		// By the wall clock, which also counts the time that a machine was asleep.
		s.secret, s.end, s.refused = secret, time.Now().Round(0).Add(lifetimeOf(secret)), false
		s.adopted.notify()
	}
}

// note takes in how a call ended, and returns the error for its caller.
func (s *signIn) note(err *Error) *Error {
	if s.source == nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.accepted = s.accepted || err == nil
	if err == nil || err.Reason != "UNAUTHENTICATED" {
		return err
	}
	s.refused = true
	// A source that has worked may work again, so a client reconnects and does not give up.
	if fault := err.Metadata["token_fault"]; s.accepted && (fault == "expired" || fault == "key") {
		return newError(codes.Unavailable, "ISSUER_UNAVAILABLE", "No new token came in time. %w", err).with("token_fault", fault)
	}
	return err
}

// keepFresh looks for a new secret each time half of what is left has passed, so that an issuer that is down gets several
// tries. show makes a call that does nothing but carry a header.
func (s *signIn) keepFresh(ctx context.Context, show func(ctx context.Context, header string) error) {
	var err error
	for running := s.adopted.wait(ctx); running; {
		s.mu.Lock()
		left := time.Until(s.end)
		s.mu.Unlock()
		pause := max(left/2, shortestRenewalPause)
		if left <= 0 || s.isFile && pause > renewalPoll {
			pause = renewalPoll
		}
		if hasReason(err, "UNAUTHENTICATED", "UNSUPPORTED") && (left <= 0 || left > 2*refusedPause) {
			pause = max(pause, refusedPause)
		}
		select {
		case <-time.After(pause):
			err = s.renew(ctx, show)
		case <-s.adopted:
			err = nil
		case <-ctx.Done():
			running = false
		}
	}
}

func (s *signIn) renew(ctx context.Context, show func(context.Context, string) error) error {
	ctx, cancel := context.WithTimeout(ctx, renewalTimeout)
	defer cancel()
	s.fetching <- struct{}{}
	secret, err := s.source(ctx)
	<-s.fetching
	if old, _ := s.atHand(); err != nil || secret == old {
		return err
	}
	if err = show(ctx, s.headerOf(secret)); err == nil {
		s.adopt(secret)
	}
	return err
}

// lifetimeOf is how long a token has left. Its whole span is the better guess where the two clocks disagree.
func lifetimeOf(token string) time.Duration {
	_, rest, _ := strings.Cut(token, ".")
	body, _, _ := strings.Cut(rest, ".")
	text, err := base64.RawURLEncoding.DecodeString(body)
	var claims struct{ Exp, Iat float64 }
	if err != nil || json.Unmarshal(text, &claims) != nil || claims.Exp == 0 {
		return unknownLifetime
	}
	end := time.UnixMilli(int64(claims.Exp * 1000))
	left, span := time.Until(end), end.Sub(time.UnixMilli(int64(claims.Iat*1000)))
	switch {
	case left > 0 && (claims.Iat == 0 || span <= 0 || left < span):
		return left
	case claims.Iat > 0 && span > 0:
		return span
	}
	return unknownLifetime
}
