package remote_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"mopsfs/protect/internal/remote/s3mock"
	parts "mopsfs/protect/internal/testparts"
)

// metadata stands in for the services of an instance and of a container. Each
// key that it hands out has a new number, and has expired.
func metadata(t *testing.T) (url string, requests *atomic.Int32) {
	requests = new(atomic.Int32)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		keys := func(name string) {
			fmt.Fprintf(w, `{"Code":"Success","AccessKeyId":"%s-%d","SecretAccessKey":"s","Token":"t","Expiration":"2020-01-01T00:00:00Z"}`, name, requests.Load())
		}
		requests.Add(1)
		switch {
		case r.URL.Path == "/latest/api/token":
			fmt.Fprint(w, "session")
		case r.URL.Path == "/container" && r.Header.Get("Authorization") == "password":
			keys("container")
		case r.Header.Get("X-Aws-Ec2-Metadata-Token") != "session":
			w.WriteHeader(http.StatusUnauthorized)
		case strings.HasSuffix(r.URL.Path, "/security-credentials/"):
			fmt.Fprint(w, "role")
		default:
			keys("instance")
		}
	}))
	t.Cleanup(server.Close)
	return server.URL, requests
}

func TestCredentialsComeFromTheUsualChain(t *testing.T) {
	profiles := filepath.Join(t.TempDir(), "credentials")
	parts.Must(t, os.WriteFile(profiles, []byte("[default]\naws_access_key_id = profile\naws_secret_access_key = s\n"), 0o600))
	url, requests := metadata(t)
	t.Setenv("AWS_EC2_METADATA_SERVICE_ENDPOINT", url) // before that service is allowed
	t.Setenv("AWS_ACCESS_KEY_ID", "")

	var signer atomic.Value
	service := s3mock.Start(t, s3mock.Habits{Fault: when(func(r *http.Request) bool {
		signer.Store(r.Header.Get("Authorization"))
		return r.Header.Get("Authorization") == ""
	}, -1, s3mock.Fault{Status: http.StatusForbidden})})
	try := func() error {
		_, err := open(t, "s3://bucket", service.URL, time.Minute).List(t.Context(), "", "")
		return err
	}
	signsAs := func(key string) {
		t.Helper()
		parts.Must(t, try())
		parts.Contains(t, signer.Load().(string), "Credential="+key)
	}

	parts.Says(t, try(), "there are no credentials")
	parts.Equal(t, "requests to a disabled service", requests.Load(), 0)

	t.Setenv("AWS_EC2_METADATA_DISABLED", "false")
	signsAs("instance")
	b := open(t, "s3://bucket", service.URL, time.Minute)
	list(t, b, "", "")
	first, _, _ := strings.Cut(signer.Load().(string), "/")
	list(t, b, "", "")
	parts.Equal(t, "an expired key is used again", strings.HasPrefix(signer.Load().(string), first+"/"), false)

	t.Setenv("AWS_CONTAINER_CREDENTIALS_FULL_URI", url+"/container")
	parts.Says(t, try(), "401") // and not the instance's role
	t.Setenv("AWS_CONTAINER_AUTHORIZATION_TOKEN", "password")
	signsAs("container")

	t.Setenv("AWS_SHARED_CREDENTIALS_FILE", profiles)
	signsAs("profile")
	t.Setenv("AWS_PROFILE", "misspelt")
	parts.Says(t, try(), "misspelt")

	t.Setenv("AWS_ACCESS_KEY_ID", "variable")
	signsAs("variable")
}
