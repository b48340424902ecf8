package probe

import (
	"context"
	"errors"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"hamds/backup/store"
	"hamds/backup/store/storetest"
)

// paced gives each byte after a time.
type paced struct {
	store.Store
	perByte time.Duration
}

func (p paced) Get(ctx context.Context, name string, offset, length int64) ([]byte, error) {
	<-time.After(time.Duration(length) * p.perByte)
	return p.Store.Get(ctx, name, offset, length)
}

func TestMeansAreThoseOfTheKthAnswer(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var stores []store.Store
		for _, pace := range []time.Duration{9 * time.Second, time.Second, time.Second} {
			stores = append(stores, paced{storetest.Memory("d"), pace})
		}
		got, err := Measure(t.Context(), stores, Options{Size: 6, Rounds: 2})
		if err != nil || [3]float64(got.Means) != [3]float64{6, 3, 18} || got.Destinations[0] != (Destination{"d", 54, 54, 54}) {
			t.Errorf("got %+v, %v", got, err)
		}
	})
}

func TestNothingIsLeftHoweverItEnds(t *testing.T) {
	for want, fault := range map[string]func(op, name string, fake *storetest.Fake, cancel func()) error{
		"": func(string, string, *storetest.Fake, func()) error { return nil },
		"is full": func(op, _ string, _ *storetest.Fake, _ func()) error {
			return map[string]error{"put": store.ErrFull}[op]
		},
		"canceled": func(op, _ string, _ *storetest.Fake, cancel func()) error {
			if op != "get" {
				return nil
			}
			cancel()
			return context.Canceled
		},
		"does not read back": func(op, name string, fake *storetest.Fake, _ func()) error {
			if op == "get" {
				fake.Set(name, []byte("other"))
			}
			return nil
		},
	} {
		ctx, cancel := context.WithCancel(t.Context())
		dir, fake := t.TempDir(), storetest.Memory("fake")
		fake.SetFault(func(_ context.Context, op, name string) error { return fault(op, name, fake, cancel) })
		_, err := Measure(ctx, []store.Store{store.Dir(dir), fake}, Options{Size: MinSize, Rounds: 1})
		cancel()
		if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		if left, _ := os.ReadDir(dir); len(left) > 0 || len(fake.Objects()) > 0 {
			t.Errorf("after %q, %v and %d objects are left", want, left, len(fake.Objects()))
		}
	}
}

func TestWhatCannotBeRemovedIsNamed(t *testing.T) {
	fake := storetest.Memory("fake")
	fake.SetFault(func(_ context.Context, op, _ string) error {
		return map[string]error{"delete": errors.New("denied")}[op]
	})
	if _, err := Measure(t.Context(), []store.Store{fake}, Options{Size: MinSize, Rounds: 1}); err == nil || !strings.Contains(err.Error(), "remove hamds-probe-") {
		t.Errorf("got %v", err)
	}
}
