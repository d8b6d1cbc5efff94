package tsa

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"crypto/rand"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"math/big"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/digitorus/timestamp"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/tsa/internal/wire"
)

const (
	defaultTimeout = 15 * time.Second
	// maxReply is ten times a token with a chain of ML-DSA-87 certificates.
	maxReply = 256 << 10
)

// A remote makes single requests to one outside authority.
type remote struct {
	Endpoint
	home   *ca.Home
	client *http.Client
}

func newRemote(h *ca.Home, e Endpoint) (*remote, error) {
	config, err := e.tls()
	if err != nil {
		return nil, err
	}
	return &remote{e, h, &http.Client{
		// Requests are rare, and a connection left open would mostly be found dead.
		Transport: &http.Transport{Proxy: http.ProxyFromEnvironment, TLSClientConfig: config, DisableKeepAlives: true, MaxResponseHeaderBytes: 64 << 10},
		// Credentials go only where the user sent them.
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

func (r *remote) Attest(ctx context.Context, h crypto.Hash, digest []byte) (evidence.Attestation, error) {
	nonce := make([]byte, 8)
	_, _ = rand.Read(nonce) // never fails
	request := &timestamp.Request{
		HashAlgorithm: h, HashedMessage: digest, Certificates: true, TSAPolicyOID: r.Policy, Nonce: new(big.Int).SetBytes(nonce),
	}
	der, err := request.Marshal()
	if err != nil {
		return nil, err
	}
	asked := r.home.Now()
	reply, err := r.send(ctx, http.MethodPost, r.URL, "application/timestamp-query", der)
	if err != nil {
		return nil, r.presentable(err)
	}
	token, err := wire.Token(reply)
	if err == nil {
		err = r.accept(token, request, asked)
	}
	if err != nil {
		return nil, r.presentable(err)
	}
	return token, nil
}

// send makes one request, and returns the body of a successful reply.
func (r *remote) send(ctx context.Context, method, address, contentType string, body []byte) ([]byte, error) {
	timeout := cmp.Or(r.Timeout, defaultTimeout)
	ctx, cancel := context.WithTimeoutCause(ctx, timeout, fmt.Errorf("no answer within %v", timeout))
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, method, address, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	if contentType != "" {
		request.Header.Set("Content-Type", contentType)
	}
	if r.User != "" {
		request.SetBasicAuth(r.User, r.Password)
	}
	response, err := r.client.Do(request)
	if wrapped, ok := errors.AsType[*url.Error](err); ok {
		return nil, wrapped.Err
	} else if err != nil {
		return nil, err
	}
	defer func() { _ = response.Body.Close() }()
	// Some authorities answer 201 Created.
	if code := response.StatusCode; code/100 != 2 {
		r.noteRetryAfter(r.home, response.Header.Get("Retry-After"))
		return nil, errors.New(strings.TrimSpace(fmt.Sprintf("HTTP status %d %s", code, http.StatusText(code))))
	}
	reply, err := io.ReadAll(io.LimitReader(response.Body, maxReply+1))
	if len(reply) > maxReply {
		return nil, fmt.Errorf("the reply exceeds the cap of %d KiB", maxReply>>10)
	}
	return reply, err
}

// presentable keeps an error that repeats a server's words on one line, and
// free of the password, which the server knows.
func (r *remote) presentable(err error) error {
	message := err.Error()
	if r.Password != "" {
		quoted := strconv.Quote(r.Password)
		message = strings.NewReplacer(r.Password, "***", quoted[1:len(quoted)-1], "***").Replace(message)
	}
	if strings.ContainsFunc(message, func(r rune) bool { return !strconv.IsPrint(r) }) {
		message = strconv.Quote(message)
	}
	return reworded{message, err}
}

type reworded struct {
	message string
	cause   error
}

func (e reworded) Error() string { return e.message }
func (e reworded) Unwrap() error { return e.cause }

// accept checks a token against the request, which was sent at asked.
func (r *remote) accept(token evidence.Attestation, request *timestamp.Request, asked time.Time) error {
	stamp, err := token.Stamp()
	now := r.home.Now()
	switch {
	case err != nil:
		return err
	case stamp.Hash != request.HashAlgorithm || !bytes.Equal(stamp.Digest, request.HashedMessage):
		return errors.New("the timestamp is for another hash value than was sent")
	case stamp.Nonce == nil || stamp.Nonce.Cmp(request.Nonce) != 0:
		return errors.New("the timestamp lacks the nonce that was sent")
	case r.Policy != nil && !stamp.Policy.Equal(r.Policy):
		return fmt.Errorf("the timestamp is under policy %v instead of %v", stamp.Policy, r.Policy)
	case stamp.Time.Before(asked.Add(-evidence.MaxSkew)) || stamp.Time.After(now.Add(evidence.MaxSkew)):
		return fmt.Errorf("its clock shows %s and ours %s", stamp.Time.Format(time.RFC3339), now.UTC().Format(time.RFC3339))
	}
	verifier, err := r.home.Verifier()
	if err != nil {
		return err
	}
	result := verifier.Attestation(token, now)
	if result.UnknownRoot {
		// An unknown root hides every other fault, so suppose that it were known.
		trust, err := r.home.Trust()
		if err != nil {
			return err
		}
		for _, c := range stamp.Certificates {
			if !slices.ContainsFunc(stamp.Certificates, func(issuer *x509.Certificate) bool {
				return !issuer.Equal(c) && bytes.Equal(issuer.RawSubject, c.RawIssuer)
			}) || bytes.Equal(c.RawSubject, c.RawIssuer) {
				trust.Roots = append(trust.Roots, c)
			}
		}
		result = evidence.NewVerifier(trust).Attestation(token, now)
	}
	if result.State != evidence.Protected {
		return errors.New(result.Reason)
	}
	return nil
}
