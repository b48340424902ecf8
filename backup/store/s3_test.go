package store_test

import (
	"crypto/md5"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"hamds/backup/store"
	"hamds/backup/store/storetest"
	"hamds/internal/rig"
)

func profile(name, id string) string {
	return fmt.Sprintf("[%s]\naws_access_key_id = %s\naws_secret_access_key = secret\n", name, id)
}

func mockURL(t *testing.T, server *httptest.Server) string {
	t.Cleanup(server.Close)
	return with(t, "s3://bucket?region=here&endpoint="+server.URL, "credentials", tempFile(t, profile("default", "id")))
}

func refuse(w http.ResponseWriter, status int, code string) {
	w.WriteHeader(status)
	fmt.Fprintf(w, "<Error><Code>%s</Code><Message>No.</Message></Error>", code)
}

func TestS3Answers(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		status   int
		code     string
		kind     error
		requests int64
	}{
		{507, "XMinioStorageFull", store.ErrFull, 1},
		{403, "QuotaExceeded", store.ErrFull, 1},
		{403, "InvalidAccessKeyId", store.ErrUnreachable, 1},
		{403, "AccessDenied", store.ErrUnreachable, 1},
		{403, "InvalidObjectState", nil, 1},
		{301, "PermanentRedirect", store.ErrUnreachable, 1},
		{503, "ServiceUnavailable", store.ErrUnreachable, 2},
		{503, "SlowDown", nil, 2},
		{400, "BadDigest", nil, 2},
		{400, "EntityTooLarge", nil, 1},
	} {
		var requests atomic.Int64
		raw := mockURL(t, httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			requests.Add(1)
			refuse(w, c.status, c.code)
		})))
		err := open(t, raw, store.Options{Retries: 1}).Put(t.Context(), "object", []byte("data"))
		if err == nil || !strings.Contains(err.Error(), c.code) || requests.Load() != c.requests {
			t.Errorf("%s: %v after %d requests, want %d", c.code, err, requests.Load(), c.requests)
		}
		for _, kind := range []error{store.ErrFull, store.ErrUnreachable} {
			if errors.Is(err, kind) != errors.Is(c.kind, kind) {
				t.Errorf("%s: %v, want kind %v", c.code, err, c.kind)
			}
		}
	}
}

func TestS3NoSuchBucket(t *testing.T) {
	raw := strings.Replace(storetest.S3(t).URL, "s3://", "s3://no-", 1)
	wantUnreachable(t, open(t, raw, forever), "no such bucket")
	wantUnreachable(t, open(t, with(t, raw, "region", ""), forever), "no such bucket")
}

func TestS3PutIsCheckedAndVerifiesTheServer(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		weak, strong := md5.Sum(body), sha256.Sum256(body)
		if string(body) != "data" || r.Header.Get("Content-Md5") != base64.StdEncoding.EncodeToString(weak[:]) ||
			r.Header.Get("X-Amz-Content-Sha256") != hex.EncodeToString(strong[:]) {
			refuse(w, http.StatusBadRequest, "BadDigest")
		}
	}))
	server.Config.ErrorLog = log.New(io.Discard, "", 0)
	server.StartTLS()
	raw := mockURL(t, server)
	wantUnreachable(t, open(t, raw, forever), "ca=PATH")
	wantUnreachable(t, open(t, with(t, raw, "ca", tempFile(t, "")), forever), "no PEM certificate")
	ca := tempFile(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw})))
	rig.Must(t, open(t, with(t, raw, "ca", ca), store.Options{}).Put(t.Context(), "object", []byte("data")))
}

func TestS3RefusesAnIgnoredRange(t *testing.T) {
	raw := mockURL(t, httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Last-Modified", "Mon, 02 Jan 2006 15:04:05 GMT")
		fmt.Fprint(w, "the whole object")
	})))
	if got, err := open(t, raw, forever).Get(t.Context(), "object", 4, 5); !errors.Is(err, store.ErrUnreachable) {
		t.Errorf("Get = %q, %v", got, err)
	}
}

func TestS3Credentials(t *testing.T) {
	var accepted atomic.Pointer[string]
	named := mockURL(t, httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !strings.Contains(r.Header.Get("Authorization"), "Credential="+*accepted.Load()+"/") {
			refuse(w, http.StatusForbidden, "InvalidAccessKeyId")
		}
	})))
	wantID := func(s store.Store, id string) {
		t.Helper()
		accepted.Store(&id)
		rig.Must(t, s.Put(t.Context(), "object", nil))
	}
	home, unnamed := t.TempDir(), with(t, named, "credentials", "")
	t.Setenv("HOME", home)
	t.Setenv("AWS_ACCESS_KEY_ID", "")
	s := open(t, unnamed, forever)
	wantUnreachable(t, s, "cannot read the credentials")

	write(t, home+"/.aws/credentials", profile("default", "home")+profile("other", "second"))
	wantID(s, "home")
	wantID(open(t, with(t, unnamed, "profile", "other"), forever), "second")
	wantUnreachable(t, open(t, with(t, unnamed, "profile", "none"), forever), "under [none]")
	wantUnreachable(t, s, "refused the credentials")
	write(t, home+"/.aws/credentials", profile("default", "renewed"))
	wantID(s, "renewed")

	t.Setenv("AWS_ACCESS_KEY_ID", "environment")
	t.Setenv("AWS_SECRET_ACCESS_KEY", "secret")
	wantID(open(t, unnamed, forever), "environment")
	wantID(open(t, named, forever), "id")
	wantID(open(t, with(t, unnamed, "profile", "default"), forever), "renewed")
}
