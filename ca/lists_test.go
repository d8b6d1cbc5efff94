package ca_test

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path"
	"testing"
	"time"

	"mopsfs/ca"
)

// toMock sends every request to a server on loopback, whatever host it names.
type toMock struct{ server *httptest.Server }

func (m toMock) RoundTrip(r *http.Request) (*http.Response, error) {
	mock, err := url.Parse(m.server.URL)
	if err != nil {
		return nil, err
	}
	r = r.Clone(r.Context())
	r.URL.Scheme, r.URL.Host = mock.Scheme, mock.Host
	return m.server.Client().Transport.RoundTrip(r)
}

func TestUpdateWithRealLists(t *testing.T) {
	const data = "../../shared/trusted-lists/"
	journal, err := os.ReadFile(data + "oj-2019.pem")
	if err != nil || testing.Short() {
		t.Skip("it takes the EU's lists, and a few seconds")
	}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		file := map[string]string{
			"ec.europa.eu": "2025/" + path.Base(r.URL.Path), "eidas.gov.ie": "2025/IE.xml", "trusted-list.lu": "broken/LU-status-changed.xml",
		}[r.Host]
		if file == "" {
			http.NotFound(w, r)
			return
		}
		http.ServeFile(w, r, data+file)
	}))
	defer server.Close()
	home, err := ca.OpenHome(t.TempDir(), ca.Options{Now: func() time.Time { return time.Date(2025, 8, 9, 0, 0, 0, 0, time.UTC) }})
	if err != nil {
		t.Fatal(err)
	}
	signers, _, _ := ca.ReadTrust(journal)
	before, _ := home.Verifier()
	outcomes, err := home.UpdateLists(t.Context(), ca.ListSource{Signers: signers, Client: &http.Client{Transport: toMock{server}}})
	taken := ""
	for _, o := range outcomes {
		if o.New {
			taken += o.List.String()[:9] + "; "
		}
	}
	if taken != "EU no. 28; EU no. 30; EU no. 33; EU no. 34; EU no. 37; IE no. 36; " || len(outcomes) != 5+31 {
		t.Fatalf("of %d, it took %s (%v)", len(outcomes), taken, err)
	}
	trust, _ := home.Trust()
	if after, _ := home.Verifier(); len(trust.Lists) != 1 || after == before {
		t.Errorf("the home trusts %v, or has kept its verifier", trust.Lists)
	}
}
