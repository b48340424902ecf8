package fence

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"hamds/internal/rig"
)

func TestOffIsConfirmedAndNotRepeated(t *testing.T) {
	s := newSite(t, `{agent: ./pdu, params: {Note: "it's \"$(x)\" = y"}, secret_files: {password: secret}}`)
	s.agent("pdu", "")
	s.write("secret", "first\n")
	s.mustFence("pdu")
	equal(t, s.calls(), "status off status")

	s.write("secret", "second\n")
	s.mustFence("pdu")
	equal(t, s.calls(), "status off status status")
	equal(t, s.read("stdin"), "Note=it's \"$(x)\" = y\nnodename=b\npassword=second\naction=status\n")
}

func TestLevelsAreTriedInOrder(t *testing.T) {
	s := newSite(t, "{agent: ./missing}, {type: watchdog, device: wd}, {agent: ./pdu}, {type: manual}")
	s.agent("pdu", "off) echo 'outlet is locked'; exit 1 ;;")
	_, err := s.fence()
	wantError(t, err, "b is not fenced: level 1 (missing): ", "is not installed", "; level 2 (watchdog): the journal has no record",
		"; level 3 (pdu): off exited with 1 (outlet is locked)", "; level 4 (manual): power b off, then run `hamonctl fence b --confirm`")
	equal(t, errors.Is(err, errManual), true)

	s.agent("pdu", "")
	s.mustFence("pdu")
}

func TestBadAgentsNeverFence(t *testing.T) {
	for name, c := range map[string]struct{ timeout, arms, want string }{
		"lies":           {"60s", "off) echo Success ;;", "status says that the power is still on"},
		"unreachable":    {"60s", "status) exit 1 ;;", "status exited with 1"},
		"unconfirmed":    {"60s", "status) [ ! -e off ] ;;", "status exited with 1"},
		"hangs":          {"1s", "off) hang ;;", "timed out after 1s"},
		"floods":         {"1s", "off) yes \"$(printf '\\033[2J')\" ;;", "timed out after 1s"},
		"dies":           {"60s", "off) kill -9 $$ ;;", "died"},
		"exits 2 always": {"60s", "*) exit 2 ;;", "metadata exited with 2"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := newSite(t, "{agent: ./pdu, timeout: "+c.timeout+"}")
			s.agent("pdu", c.arms)
			result, err := s.fence()
			wantError(t, err, c.want)
			equal(t, result, Result{})
			equal(t, errors.Is(err, errManual), false)
		})
	}
}

func TestForkedChildDoesNotHoldUpTheFence(t *testing.T) {
	s := newSite(t, "{agent: ./pdu}")
	s.agent("pdu", "off) : >off; await go & echo $! >pid ;;")
	s.mustFence("pdu")
	child := s.awaitHang()
	equal(t, alive(child), true)
	s.write("go", "")
	rig.Eventually(t, "the child ends", func() bool { return !alive(child) })
}

func TestEchoedSecretsAreRedacted(t *testing.T) {
	s := newSite(t, "{agent: ./pdu, params: {snmp_priv_passwd: hush1, ip: pdu7}, secret_files: {pin: secret}}")
	s.write("secret", "hush2 \n")
	s.agent("pdu", `status) echo "$input" | sed 's/ $//'; exit 1 ;;`)
	_, err := s.fence()
	wantError(t, err, "ip=pdu7", "pin=[redacted]", "snmp_priv_passwd=[redacted]")
	equal(t, strings.Contains(err.Error(), "hush"), false)
}

func TestPlugDefaultsOnlyIfRequired(t *testing.T) {
	const port, plug = `<parameter name="port" required="1"/>`, `<parameter name="plug" required="1"/>`
	for _, c := range []struct{ parameters, params, want string }{
		{port + plug, "", "nodename=b\nplug=b\n"},
		{port, "", "nodename=b\nport=b\n"},
		{port + plug, "port: 4", "nodename=b\nport=4\n"},
		{`<parameter name="plug" required="0"/>`, "", "nodename=b\n"},
	} {
		s := newSite(t, "{agent: ./pdu, params: {"+c.params+"}}")
		s.agent("pdu", "metadata) echo '<resource-agent><longdesc>A & B</longdesc><parameters>"+c.parameters+"</parameters></resource-agent>' ;;")
		s.mustFence("pdu")
		equal(t, s.read("stdin"), c.want+"action=status\n")
	}
}

func TestRefusals(t *testing.T) {
	s := newSite(t, "{agent: ./pdu}")
	s.agent("own", "")
	s.agent("pdu", "")
	_, err := s.Fence(t.Context(), Request{Node: "a"})
	wantError(t, err, "does not fence itself")
	_, err = s.Fence(t.Context(), Request{Node: "gone"})
	equal(t, errors.Is(err, errManual), true)
	s.cfg.ObserveOnly = true
	_, err = s.fence()
	wantError(t, err, "observe_only")
	equal(t, s.calls(), "")
}

func TestThenOnFollowsTheResult(t *testing.T) {
	s := newSite(t, "{agent: ./pdu, then: on}")
	s.agent("pdu", "on) await go; rm off ;;")
	s.mustFence("pdu")
	second := s.fenceInBackground(t.Context())
	s.awaitCallers(1)
	s.write("go", "")
	equal(t, <-second, nil)
	s.settle()
	equal(t, s.calls(), "status off status on status off status on")
	equal(t, s.heard(), "powered-on powered-on")
}

func TestFailedPowerOnIsStillAFence(t *testing.T) {
	s := newSite(t, "{agent: ./pdu, then: on}")
	s.agent("pdu", "on) exit 1 ;;")
	s.mustFence("pdu")
	s.mustFence("pdu")
	s.settle()
	equal(t, s.calls(), "status off status on status")
	equal(t, s.heard(), "power-on-failed")
}

func (s *site) fenceInBackground(ctx context.Context) <-chan error {
	outcome := make(chan error, 1)
	go func() {
		_, err := s.Fence(ctx, Request{Node: "b"})
		outcome <- err
	}()
	return outcome
}

func (s *site) awaitCallers(n int) {
	rig.Eventually(s.t, "the callers have joined", func() bool {
		s.mu.Lock()
		defer s.mu.Unlock()
		fl := s.flights[place{"b", 0}]
		return fl != nil && fl.callers == n
	})
}

func TestCallersShareAPassThatOutlivesTheFirst(t *testing.T) {
	s := newSite(t, "{agent: ./pdu}")
	s.agent("pdu", "off) await go; : >off ;;")
	ctx, cancel := context.WithCancel(t.Context())
	first := s.fenceInBackground(ctx)
	s.awaitCallers(1)
	second, third := s.fenceInBackground(t.Context()), s.fenceInBackground(t.Context())
	s.awaitCallers(3)
	cancel()
	equal(t, errors.Is(<-first, context.Canceled), true)
	s.write("go", "")
	equal(t, errors.Join(<-second, <-third), nil)
	equal(t, s.calls(), "status off status")
}

func TestCancellingKillsTheAgentAndEndsThePass(t *testing.T) {
	s := newSite(t, "{agent: ./pdu}, {agent: ./next}, {type: manual}")
	s.agent("pdu", "off) hang ;;")
	s.agent("next", "")
	ctx, cancel := context.WithCancel(t.Context())
	outcome := s.fenceInBackground(ctx)
	pid := s.awaitHang()
	cancel()
	err := <-outcome
	equal(t, errors.Is(err, context.Canceled) && !errors.Is(err, errManual), true)
	equal(t, alive(pid), false)
	equal(t, s.calls(), "status off")
}

func TestWatchdogWaitsFromTheClaim(t *testing.T) {
	for _, c := range []struct {
		keys          string
		granted, want time.Duration
	}{
		{"", 15 * time.Second, 36 * time.Second},
		{"", 30 * time.Second, 71 * time.Second},
		{"timeout: 3s", 3 * time.Second, 9500 * time.Millisecond},
		{"wait: 2m", 15 * time.Second, 2 * time.Minute},
	} {
		s := newSite(t, "{type: watchdog, device: wd, "+c.keys+"}")
		synctest.Test(t, func(t *testing.T) {
			req := Request{Node: "b", Watchdog: c.granted}
			_, err := s.Fence(t.Context(), req)
			wantError(t, err, "another has claimed")

			req.ClaimedAt = time.Now()
			early, cancel := context.WithTimeout(t.Context(), c.want-time.Millisecond)
			defer cancel()
			_, err = s.Fence(early, req)
			equal(t, errors.Is(err, context.DeadlineExceeded), true)

			result, err := s.Fence(t.Context(), req)
			equal(t, err, nil)
			equal(t, result, Result{Method: "watchdog"})
			equal(t, time.Since(req.ClaimedAt), c.want)
		})
	}
}
