package main

import (
	"context"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"

	"hamds/internal/config"
	"hamds/internal/fault"
	"hamds/internal/hugepage"
	"hamds/internal/node"
	"hamds/systemd"
)

// daemon joins a node to the signals and the service manager that steer it.
type daemon struct {
	node    *node.Node
	service *systemd.Service
	log     *slog.Logger
	path    string
	// reloading lets one reload run at a time.
	reloading sync.Mutex
}

// serve runs a node until terminated ends or a restart is asked for.
func serve(terminated context.Context, path, name string) error {
	reloads, restarts := make(chan os.Signal, 1), make(chan os.Signal, 1)
	signal.Notify(reloads, syscall.SIGHUP)
	signal.Notify(restarts, syscall.SIGUSR2)
	// Losing whoever reads the log must not end the service. The signal is caught
	// because agents would inherit its being ignored.
	signal.Notify(make(chan os.Signal, 1), syscall.SIGPIPE)

	service, err := systemd.NewService()
	if err != nil {
		return err
	}
	waiting, stopWaiting := signal.NotifyContext(terminated, syscall.SIGUSR2)
	fault.StayDown(waiting, func() { service.Waiting("a drill has crashed it, and it comes back by itself") })
	ended := waiting.Err() != nil
	if stopWaiting(); ended {
		return nil
	}
	cfg, err := config.Load(path)
	if err != nil {
		return err
	}
	level := new(slog.LevelVar)
	if err := level.UnmarshalText([]byte(cfg.Log.Level)); err != nil {
		return err
	}
	out := node.NewLogWriter(os.Stderr)
	defer out.Close()
	var handler slog.Handler = slog.NewTextHandler(out, &slog.HandlerOptions{Level: level})
	if cfg.Log.Format == "json" {
		handler = slog.NewJSONHandler(out, &slog.HandlerOptions{Level: level})
	}

	node.BoundGarbage()
	d := &daemon{service: service, log: slog.New(handler), path: cfg.Path}
	if d.node, err = node.Open(cfg, name, d.log, level); err != nil {
		return err
	}
	return d.run(terminated, reloads, restarts)
}

func (d *daemon) run(terminated context.Context, reloads, restarts <-chan os.Signal) error {
	// systemd hears from the daemon all through the handover.
	alive, exit := context.WithCancel(context.Background())
	defer exit()
	go d.service.Watch(alive, d.node)
	go hugepage.Keep(alive)
	if err := d.service.AnswerReloads(alive, d.reload); err != nil {
		d.log.Warn("`systemctl reload` will fail; send SIGHUP instead", "error", err)
	}
	go func() {
		for range reloads {
			_ = d.reload() // The node reports its own failure.
		}
	}()

	running, leave := context.WithCancel(alive)
	go func() {
		defer leave()
		restart := true
		select {
		case <-restarts:
		case <-terminated.Done():
			restart = d.hasRestartJob(alive)
		}
		if restart {
			d.prepareRestart()
		}
		d.service.Stopping()
	}()
	return d.node.Run(running)
}

func (d *daemon) reload() error {
	d.reloading.Lock()
	defer d.reloading.Unlock()
	return d.service.Reload(d.node.Reload)
}

// hasRestartJob is false in doubt: a needless handover costs less than the fence
// that resources with no daemon would bring.
func (d *daemon) hasRestartJob(ctx context.Context) bool {
	restart, err := d.service.Restarting(ctx)
	if err != nil {
		d.log.Warn("handing over, since it is not known whether this is a restart", "error", err)
	}
	return restart
}

func (d *daemon) prepareRestart() {
	next, err := config.Load(d.path)
	if err != nil {
		d.log.Error("handing over, since the next daemon will refuse the config; mend the file", "error", err)
		return
	}
	d.node.Restarting(next)
}
