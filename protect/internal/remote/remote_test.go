package remote_test

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"

	"mopsfs/protect/internal/remote"
	"mopsfs/protect/internal/remote/s3mock"
	parts "mopsfs/protect/internal/testparts"
)

// TestMain keeps the tests from the credentials of the user and of the machine.
func TestMain(m *testing.M) {
	for _, variable := range os.Environ() {
		if name, _, _ := strings.Cut(variable, "="); strings.HasPrefix(name, "AWS_") {
			_ = os.Unsetenv(name)
		}
	}
	for name, value := range map[string]string{
		"AWS_EC2_METADATA_DISABLED": "true", "AWS_SHARED_CREDENTIALS_FILE": os.DevNull, "AWS_CONFIG_FILE": os.DevNull,
		"AWS_ACCESS_KEY_ID": "access", "AWS_SECRET_ACCESS_KEY": "secret", "AWS_REGION": "us-east-1",
	} {
		_ = os.Setenv(name, value)
	}
	minio.DefaultRetryUnit = time.Millisecond // the client sleeps even after its only try
	m.Run()
}

// large is uploaded to S3 in two parts.
var large = strings.Repeat("0123456789", remote.TestPartSize/10+100)

func open(t *testing.T, address, endpoint string, patience time.Duration) remote.Bucket {
	t.Helper()
	b, err := remote.OpenHasty(address, endpoint, patience)
	parts.Must(t, err)
	return b
}

func put(t *testing.T, b remote.Bucket, key, text string) error {
	return b.Put(t.Context(), key, strings.NewReader(text), int64(len(text)))
}

func read(ctx context.Context, b remote.Bucket, key string, offset, length int64) (string, error) {
	r, err := b.Get(ctx, key, offset, length)
	if err != nil {
		return "", err
	}
	data, err := io.ReadAll(r)
	return string(data), errors.Join(err, r.Close())
}

func list(t *testing.T, b remote.Bucket, folder, after string) []remote.Object {
	t.Helper()
	objects, err := b.List(t.Context(), folder, after)
	parts.Must(t, err)
	return objects
}

func holds(t *testing.T, b remote.Bucket, key, want string) {
	t.Helper()
	got, err := read(t.Context(), b, key, 0, int64(len(want))+1)
	parts.Must(t, err)
	if got != want {
		t.Fatalf("%s holds %.20q, %d bytes, and not %.20q, %d bytes", key, got, len(got), want, len(want))
	}
}

func locking(t *testing.T, b remote.Bucket) remote.Lock {
	t.Helper()
	lock, err := b.Locking(t.Context())
	parts.Must(t, err)
	return lock
}

// testBucket holds an empty bucket to what the interface promises.
func testBucket(t *testing.T, b remote.Bucket, lock remote.Lock) {
	ctx := t.Context()
	parts.Equal(t, "a folder that is not there", list(t, b, "packs", ""), nil)
	parts.Must(t, errors.Join(put(t, b, "packs/b", "0123456789"), put(t, b, "packs/a", ""), put(t, b, "identity", "me")))
	parts.Is(t, put(t, b, "packs/b", "9876543210"), remote.ErrExists)
	parts.Equal(t, "the lock", locking(t, b), lock)

	parts.Equal(t, "the top", list(t, b, "", ""), []remote.Object{{Key: "identity", Size: 2}})
	parts.Equal(t, "a folder", list(t, b, "packs", ""), []remote.Object{{Key: "packs/a", Size: 0}, {Key: "packs/b", Size: 10}})
	for _, after := range []string{"packs/a", "packs/absent"} {
		parts.Equal(t, "the rest of it", list(t, b, "packs", after), []remote.Object{{Key: "packs/b", Size: 10}})
	}
	for offset, want := range map[int64]string{3: "3456", 8: "89", 10: ""} {
		got, err := read(ctx, b, "packs/b", offset, 4)
		parts.Must(t, err)
		parts.Equal(t, "a part", got, want)
	}

	parts.Must(t, put(t, b, "packs/bb", large))
	parts.Is(t, put(t, b, "packs/bb", large), remote.ErrExists)

	broken := errors.New("broken")
	cancelled, cancel := context.WithCancel(ctx)
	cancel()
	for _, text := range []string{"half", large} {
		size := int64(len(text)) + 1
		parts.Is(t, b.Put(ctx, "packs/c", io.MultiReader(strings.NewReader(text), iotest.ErrReader(broken)), size), broken)
		parts.Is(t, b.Put(ctx, "packs/c", strings.NewReader(text), size), io.ErrUnexpectedEOF)
	}
	parts.Is(t, b.Put(cancelled, "packs/c", strings.NewReader("text"), 4), context.Canceled)
	parts.Is(t, b.Erase(cancelled, "packs/a"), context.Canceled)
	_, err := b.List(cancelled, "packs", "")
	parts.Is(t, err, context.Canceled)

	for range 2 {
		parts.Must(t, b.Erase(ctx, "packs/b"))
	}
	_, err = read(ctx, b, "packs/b", 0, 1)
	parts.Is(t, err, fs.ErrNotExist)
	parts.Must(t, b.Tidy(ctx, "packs"))
	parts.Equal(t, "what is left", list(t, b, "packs", ""), []remote.Object{{Key: "packs/a", Size: 0}, {Key: "packs/bb", Size: int64(len(large))}})
	holds(t, b, "packs/bb", large)
}

func TestDirectory(t *testing.T) {
	b, dir := openDirectory(t)
	testBucket(t, b, remote.LockNone)
	left, err := fs.Glob(os.DirFS(dir), "packs/*")
	parts.Must(t, err)
	parts.Equal(t, "files left", left, []string{"packs/a", "packs/bb"})
}

func TestMockedServices(t *testing.T) {
	denied := func(query string) faults { return refusing(query, http.StatusForbidden) }
	for name, c := range map[string]struct {
		s3mock.Habits
		lock remote.Lock
	}{
		"plain":                  {s3mock.Habits{}, remote.LockNone},
		"versioned":              {s3mock.Habits{Versioned: true, PageSize: 1}, remote.LockNone},
		"locked":                 {locked, remote.LockGovernance},
		"no conditions":          {s3mock.Habits{Conditions: s3mock.Refused}, remote.LockNone},
		"ignored conditions":     {s3mock.Habits{Conditions: s3mock.Ignored}, remote.LockNone},
		"lock query denied":      {with(locked, denied("object-lock")), remote.LockGovernance},
		"no lock, query denied":  {s3mock.Habits{Fault: denied("object-lock")}, remote.LockNone},
		"versioning denied":      {with(locked, denied("versioning")), remote.LockGovernance},
		"versions unknown to it": {s3mock.Habits{Fault: refusing("version", http.StatusNotImplemented)}, remote.LockNone},
		"throttled":              {with(locked, firstOfEach(s3mock.Fault{Status: http.StatusServiceUnavailable})), remote.LockGovernance},
		"lost replies":           {with(locked, firstOfEach(s3mock.Fault{LoseReply: true})), remote.LockGovernance},
		"lost replies, no conditions": {
			s3mock.Habits{Conditions: s3mock.Refused, Fault: firstOfEach(s3mock.Fault{LoseReply: true})}, remote.LockNone,
		},
	} {
		t.Run(name, func(t *testing.T) {
			b, service := mocked(t, c.Habits)
			testBucket(t, b, c.lock)
			parts.Equal(t, "versions of what was erased", service.Versions("prefix/packs/b"), nil)
			parts.Equal(t, "unfinished uploads", service.Uploads(), 0)
			for _, key := range []string{"prefix/identity", "prefix/packs/a", "prefix/packs/bb"} {
				versions := service.Versions(key)
				parts.Equal(t, "versions of "+key, len(versions), 1)
				parts.Equal(t, key+" is locked", versions[0].Mode != "", c.Lock)
			}
		})
	}
}

// versitygw starts that service, and returns its URL and a client of it.
func versitygw(t *testing.T) (string, *minio.Client) {
	program, err := exec.LookPath(filepath.Join(os.Getenv("MOPSFS_TOOLS"), "versitygw"))
	if testing.Short() || err != nil && os.Getenv("CI") == "" {
		t.Skip(`it takes versitygw, which "make test" installs`)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	parts.Must(t, err)
	address := listener.Addr().String()
	parts.Must(t, listener.Close())
	cmd := exec.CommandContext(t.Context(), program, "--access", "access", "--secret", "secret", "--port", address, "--quiet",
		"posix", "--versioning-dir", t.TempDir(), t.TempDir())
	parts.Must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // it says that it was killed
	parts.Await(t, "versitygw listens", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	client, err := minio.New(address, &minio.Options{Creds: credentials.NewStaticV4("access", "secret", "")})
	parts.Must(t, err)
	return "http://" + address, client
}

func TestVersitygw(t *testing.T) {
	endpoint, client := versitygw(t)
	ctx := t.Context()
	for name, lock := range map[string]remote.Lock{"plain": remote.LockNone, "versioned": remote.LockNone, "locked": remote.LockGovernance} {
		t.Run(name, func(t *testing.T) {
			parts.Must(t, client.MakeBucket(ctx, name, minio.MakeBucketOptions{ObjectLocking: name == "locked"}))
			if name == "versioned" {
				parts.Must(t, client.EnableVersioning(ctx, name))
			}
			b := open(t, "s3://"+name+"/prefix", endpoint, time.Minute)
			testBucket(t, b, lock)
			if name == "plain" {
				return
			}
			if name == "locked" {
				_, err := client.PutObject(ctx, name, "prefix/identity", strings.NewReader("ransom"), 6, minio.PutObjectOptions{})
				parts.Must(t, err)
			}
			parts.Must(t, client.RemoveObject(ctx, name, "prefix/identity", minio.RemoveObjectOptions{}))
			parts.Equal(t, "under a delete marker", list(t, b, "", ""), []remote.Object{{Key: "identity", Size: 2}})
			holds(t, b, "identity", "me")
			parts.Must(t, b.Erase(ctx, "identity"))
			for v := range client.ListObjectsIter(ctx, name, minio.ListObjectsOptions{Prefix: "prefix/identity", WithVersions: true}) {
				t.Errorf("after erasing there is %+v", v)
			}
		})
	}
}

func TestBadAddressesAreRefused(t *testing.T) {
	for _, c := range []struct{ address, endpoint, want string }{
		{"relative/path", "", "path of a directory"},
		{"s3://", "http://127.0.0.1:1", "s3://BUCKET/PREFIX"},
		{"s3://key:secret@bucket/prefix", "http://127.0.0.1:1", "credentials come from"},
		{"s3://bucket", "http://key:secret@127.0.0.1:1", "no credentials"},
		{"s3://bucket", "http://127.0.0.1:1/path", "no path"},
		{"s3://bucket", "ftp://127.0.0.1:1", "is a URL"},
	} {
		_, err := remote.Open(c.address, c.endpoint)
		parts.Says(t, err, c.want)
	}
}
