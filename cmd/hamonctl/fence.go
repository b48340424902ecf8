package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"hamds/internal/display"
)

func (a *app) fenceCommand() *cobra.Command {
	var confirm, yes bool
	cmd := &cobra.Command{
		Use:   "fence NODE",
		Short: "Power a node off, or confirm that it is off",
		Long: `Power a node off through its fence agents.

With --confirm nothing is run: you vouch that the node is off, and a takeover
that waits for its fence goes ahead. If the node in fact still has the resources
up, they will run on two nodes.`,
		Args: nodeArgs(1), ValidArgsFunction: a.completion(nodeNames),
		RunE: func(cmd *cobra.Command, args []string) error {
			cfg, operator, err := a.patientOperator()
			if err != nil {
				return err
			}
			node := args[0]
			if _, known := cfg.Node(node); !known {
				return usagef("there is no node %q; `hamonctl status` lists them", node)
			}
			plan, done := "another node will power %s off. What it serves will fail over.", "%s is fenced\n"
			if confirm {
				plan, done = "take your word that %s is off, and start its resources elsewhere. If it still has them up, data will be destroyed.", "%s counts as fenced\n"
			}
			a.log.Print(display.Status(a.log, operator.Status(cmd.Context())) + "\n")
			if err := a.propose(cmd.Context(), yes, fmt.Sprintf(plan, node)); err != nil {
				return err
			}
			result, err := operator.Fence(cmd.Context(), node, confirm)
			if err != nil {
				return err
			}
			return show(a, result, fmt.Sprintf(done, node))
		},
	}
	cmd.Flags().BoolVar(&confirm, "confirm", false, "run nothing, and vouch that the node is off")
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask")
	return cmd
}
