package main

import (
	"cmp"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"hamds/internal/pki"
	"hamds/internal/provision"
	"hamds/internal/terminal"
)

func (a *app) initCommand() *cobra.Command {
	return &cobra.Command{
		Use: "init", Short: "Make the credentials and journals that the config names; overwrites nothing", Args: noArgs,
		RunE: func(*cobra.Command, []string) error {
			cfg, err := a.config()
			if err != nil {
				return err
			}
			key := pki.BackupKeyPath(cfg.Credentials)
			_, absent := os.Stat(key)
			done, err := provision.Init(cfg)
			if _, still := os.Stat(key); absent != nil && still == nil {
				defer a.log.Print(a.log.Hang(terminal.Cell{Tone: terminal.Bad, Text: "KEEP THIS KEY OFF SITE: "}, terminal.Plain, key+
					" is the only way to read this cluster's backups. Copy it, with the config and the other credentials, to a place that outlasts this site."))
			}
			if err != nil && len(done) == 0 {
				return err
			}
			var text string
			for _, sentence := range done {
				text += terminal.Safe(sentence) + "\n"
			}
			return cmp.Or(show(a, struct {
				Done []string `json:"done"`
			}{append([]string{}, done...)}, text), err)
		},
	}
}

var levelTones = map[string]terminal.Tone{
	provision.LevelOK: terminal.Good, provision.LevelWarning: terminal.Caution, provision.LevelError: terminal.Bad,
}

func (a *app) checkCommand() *cobra.Command {
	var node string
	cmd := &cobra.Command{
		Use: "check", Short: "Check the config, and the credentials and devices that it names", Args: noArgs,
		RunE: func(*cobra.Command, []string) error {
			cfg, err := a.config()
			if err != nil {
				return err
			}
			if _, err := cfg.LocalNode(node); node != "" && err != nil {
				return usageError{err}
			}
			findings, text, failed := provision.Check(cfg, node), "", 0
			for _, f := range findings {
				if f.Level == provision.LevelError {
					failed++
				}
				text += a.out.Hang(terminal.Cell{Tone: levelTones[f.Level], Text: fmt.Sprintf("%-9s", f.Level)}, terminal.Plain, f.Subject+": "+f.Message)
			}
			err = show(a, struct {
				OK       bool                `json:"ok"`
				Findings []provision.Finding `json:"findings"`
			}{failed == 0, findings}, text)
			if failed > 0 {
				return fmt.Errorf("%d of %d checks failed", failed, len(findings))
			}
			return err
		},
	}
	cmd.Flags().StringVar(&node, "node", "", "check the devices of the node with this `NAME` (default: this host's, if it is one)")
	a.complete(cmd, "node", nodeNames)
	return cmd
}
