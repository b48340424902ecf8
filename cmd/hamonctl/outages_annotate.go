package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"hamds/internal/admin"
)

func (a *app) annotateCommand() *cobra.Command {
	var category, note string
	var planned bool
	cmd := &cobra.Command{
		Use:   "annotate ID",
		Short: "Give an entry of the account a category or a note, or say whether it was planned",
		Long: `Give an entry of the account a category or a note, or say whether it was planned.
Only what is given changes. An empty text clears it, as does --planned=false.`,
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return errors.New("annotate takes the ID of one entry; quote a note of several words, and write --planned=false with its =")
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			id, err := strconv.ParseUint(args[0], 10, 64)
			if err != nil || id == 0 {
				return usagef("%.40q is not the ID of an entry; `hamonctl outages` lists them", args[0])
			}
			change := admin.Annotation{ID: id, Category: given(cmd, "category", &category), Note: given(cmd, "note", &note), Planned: given(cmd, "planned", &planned)}
			if change == (admin.Annotation{ID: id}) {
				return usagef("annotate needs --category, --note or --planned")
			} else if err := change.Check(); err != nil {
				return usageError{err}
			}
			cfg, operator, err := a.operator()
			if err != nil {
				return err
			}
			target, err := a.chooseTarget(cfg)
			if err != nil {
				return err
			}
			if err := operator.Annotate(cmd.Context(), target.Name, change); err != nil {
				return err
			}
			return show(a, struct {
				Target string `json:"target"`
				admin.Annotation
			}{target.Name, change}, fmt.Sprintf("entry %d of %s is annotated\n", id, target.Name))
		},
	}
	cmd.Flags().StringVar(&category, "category", "", "the `CATEGORY`: "+strings.Join(admin.Categories(), ", "))
	cmd.Flags().StringVar(&note, "note", "", fmt.Sprintf("a `TEXT` of at most %d bytes", admin.MaxNote))
	cmd.Flags().BoolVar(&planned, "planned", false, "count it as planned")
	cobra.CheckErr(cmd.RegisterFlagCompletionFunc("category", cobra.FixedCompletions(admin.Categories(), cobra.ShellCompDirectiveNoFileComp)))
	return cmd
}

// given returns nil for a flag that is not on the command line.
func given[T string | bool](cmd *cobra.Command, flag string, value *T) *T {
	if !cmd.Flags().Changed(flag) {
		return nil
	}
	return value
}
