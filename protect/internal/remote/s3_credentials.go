package remote

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"github.com/minio/minio-go/v7/pkg/credentials"
)

var errCredentials = errors.New("getting credentials")

// A chain looks for credentials where Amazon's tools do. Unlike the client's own
// chain, it heeds AWS_EC2_METADATA_DISABLED, and a source that the user has named
// is never passed over for the next, which would be someone else's identity.
type chain struct {
	calls pool // a credential_process cannot be interrupted
	found atomic.Pointer[finding]
}

// A finding is the outcome of the last search.
type finding struct {
	source credentials.Provider // nil if there are no credentials
	keys   credentials.Value
	why    string // there are none
	time   time.Time
}

func newChain() *chain { return &chain{calls: make(pool, 4)} }

// whyNone is empty unless requests go out without credentials.
func (c *chain) whyNone() string {
	if f := c.found.Load(); f != nil {
		return f.why
	}
	return ""
}

func (c *chain) IsExpired() bool {
	f := c.found.Load()
	if f != nil && f.source == nil {
		return time.Since(f.time) > 10*time.Second
	}
	return f == nil || f.source.IsExpired()
}

func (c *chain) Retrieve() (credentials.Value, error) {
	return c.RetrieveWithCredContext(&credentials.CredContext{})
}

func (c *chain) RetrieveWithCredContext(cc *credentials.CredContext) (credentials.Value, error) {
	ctx := cmp.Or(cc.Context, context.Background())
	var f finding
	err := c.calls.start(ctx, func() (err error) {
		f, err = search(ctx)
		return err
	})()
	if err != nil {
		return credentials.Value{}, fmt.Errorf("%w: %v", errCredentials, err) //nolint:errorlint // a missing file must not pass for a missing object
	}
	f.time = time.Now()
	c.found.Store(&f)
	return f.keys, nil
}

func search(ctx context.Context) (finding, error) {
	ask := func(source credentials.Provider, client *http.Client) (finding, error) {
		keys, err := source.RetrieveWithCredContext(&credentials.CredContext{Context: ctx, Client: client})
		if err == nil && (keys.AccessKeyID == "" || keys.SecretAccessKey == "") {
			err = errors.New("it has no keys")
		}
		return finding{source: source, keys: keys}, err
	}
	// A machine's or container's own service is never reached through a proxy.
	direct := &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: 2 * time.Second}

	if f, err := ask(&credentials.EnvAWS{}, nil); err == nil {
		return f, nil
	}
	f, err := ask(&credentials.FileAWSCredentials{}, http.DefaultClient)
	if err == nil {
		return f, nil
	}
	why := fmt.Sprintf("the profile: %v", err)
	switch {
	case os.Getenv("AWS_PROFILE") != "":
		return f, fmt.Errorf("the profile %q: %w", os.Getenv("AWS_PROFILE"), err)
	case os.Getenv("AWS_WEB_IDENTITY_TOKEN_FILE") != "":
		return ask(&credentials.IAM{Endpoint: os.Getenv("AWS_ENDPOINT_URL_STS")}, http.DefaultClient)
	case os.Getenv("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI") != "", os.Getenv("AWS_CONTAINER_CREDENTIALS_FULL_URI") != "":
		return ask(&credentials.IAM{}, direct)
	case !strings.EqualFold(os.Getenv("AWS_EC2_METADATA_DISABLED"), "true"):
		f, err = ask(&credentials.IAM{Endpoint: strings.TrimSuffix(os.Getenv("AWS_EC2_METADATA_SERVICE_ENDPOINT"), "/")}, direct)
		if err == nil {
			return f, nil
		}
		why += fmt.Sprintf("; the instance's role: %v", err)
	}
	return finding{keys: credentials.Value{SignerType: credentials.SignatureAnonymous}, why: why}, ctx.Err() // a bucket may be public
}
