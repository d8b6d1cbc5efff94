package api

import (
	"context"
	"maps"
	"net/http"
	"net/http/httptest"
	"reflect"
	"slices"
	"strings"
	"testing"

	"mopsfs/protect"
)

// classes says of every route whether guests have it, and with which options. A new
// route needs a line here, and if it is open a test in test/office_test.go.
var classes = map[string]struct {
	open    bool
	options string
}{
	"POST status": {true, "Brief Proofs Reread Trust"}, "POST overview": {true, "Reread Trust"},
	"POST list": {true, "Deleted Limit Offset Search"}, "POST details": {true, "Version"},
	"POST log": {open: true}, "POST roots": {open: true}, "POST sync": {true, "Signers Timeout"},
	"POST restore": {true, "To Version"}, "POST rename": {true, "To"}, "POST delete": {true, "Force"},
	"GET changes": {open: true}, "GET export": {open: true}, "GET file": {open: true}, "GET report": {open: true}, "PUT file": {open: true},

	"POST accept": {}, "POST clock": {}, "POST examine": {}, "POST fsck": {}, "POST hold": {}, "POST import": {}, "POST independent": {},
	"POST migrate": {}, "POST purge": {}, "POST renew": {}, "POST repair": {}, "POST replica": {}, "POST replicate": {},
	"POST restore-at": {}, "POST retain": {}, "POST rules": {}, "POST scheme": {}, "POST thin": {}, "POST usage": {},
	"POST verify-replica": {}, "PUT bundle": {},
}

func TestEveryRouteIsClassed(t *testing.T) {
	server := &Server{SharedAt: "/m"} // with no store, so a request that gets further panics
	ask := func(route string, p *peer) *httptest.ResponseRecorder {
		method, path, _ := strings.Cut(route, " ")
		w := httptest.NewRecorder()
		ctx := context.WithValue(t.Context(), peerKey{}, p)
		server.Handler().ServeHTTP(w, httptest.NewRequestWithContext(ctx, method, path+"?path=.", strings.NewReader("{}")))
		return w
	}
	routes := slices.Sorted(maps.Keys(server.routes()))
	if len(routes) != len(classes) {
		t.Errorf("there are %d routes, and %d are classed", len(routes), len(classes))
	}
	for _, route := range routes {
		class, classed := classes[strings.Replace(route, prefix, "", 1)]
		if !classed || openToGuests(route) != class.open {
			t.Errorf("%s: classed %t as open %t, and is open: %t", route, classed, class.open, openToGuests(route))
			continue
		}
		if w := ask(route, nil); w.Code != http.StatusForbidden {
			t.Errorf("%s answers an unknown user with %d", route, w.Code)
		}
		if class.open {
			continue
		}
		if w := ask(route, &peer{uid: 1<<31 - 5}); w.Code != http.StatusForbidden || !strings.Contains(w.Body.String(), "who has mounted") {
			t.Errorf("%s answers a guest with %d %s", route, w.Code, w.Body)
		}
	}
}

// setSomehow gives a value other than its zero.
func setSomehow(t *testing.T, v reflect.Value) {
	switch v.Kind() {
	case reflect.Bool:
		v.SetBool(true)
	case reflect.Int, reflect.Int64:
		v.SetInt(1)
	case reflect.String:
		v.SetString("x")
	case reflect.Slice:
		v.Set(reflect.MakeSlice(v.Type(), 1, 1))
	case reflect.Pointer:
		v.Set(reflect.New(v.Type().Elem()))
	default:
		at, isTime := v.Addr().Interface().(interface{ UnmarshalText([]byte) error })
		if !isTime || at.UnmarshalText([]byte("2030-01-01T00:00:00Z")) != nil {
			t.Fatalf("no value is known for a %s", v.Type())
		}
	}
}

func TestGuestsHaveOnlyTheListedOptions(t *testing.T) {
	for op := range guestOptions {
		var allowed []string
		for _, field := range reflect.VisibleFields(reflect.TypeFor[Request]()) {
			if field.Anonymous {
				continue
			}
			c := &call{guest: new(protect.Guest)}
			setSomehow(t, reflect.ValueOf(&c.Request).Elem().FieldByIndex(field.Index))
			if c.confineGuest(op) == nil {
				allowed = append(allowed, field.Name)
			}
		}
		if !slices.Contains(allowed, "Patience") {
			t.Errorf("%s refuses the patience that the pages always send", op)
		}
		allowed = slices.DeleteFunc(allowed, func(name string) bool { return name == "Patience" })
		slices.Sort(allowed)
		if got, want := strings.Join(allowed, " "), classes["POST "+string(op)].options; got != want {
			t.Errorf("%s takes %q, want %q", op, got, want)
		}
	}
	c := &call{guest: new(protect.Guest), Request: Request{Trust: &Trust{Policy: "policy.xml"}}}
	if c.confineGuest(Status) == nil {
		t.Error("a guest can name a policy's file")
	}
}
