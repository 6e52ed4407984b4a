package clientcmd

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/meshadmin/meshadmin/cmd/meshadmin/internal/saved"
	"github.com/meshadmin/meshadmin/dto"
	live "github.com/meshadmin/meshadmin/engine/mesh"
	"github.com/meshadmin/meshadmin/internal/quote"
	"github.com/meshadmin/meshadmin/openapi/client"
)

func jobsCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "jobs",
		Short: "List the jobs, with their owners and states",
		Long: `List the jobs of the mesh. The state of each is running, finished, slow, stalled, failed or unclear, by a
diagnosis of that job alone. Other commands take a job's name as --job, and a proc's as JOB/PROC.`,
		Example: `  meshadmin jobs
  meshadmin jobs --json | jq -r '.jobs[] | select(.state == "stalled") | .name'`,
		Args: arguments(0, 0),
	}
	flags := AddFlags(cmd)
	flags.AddFrom(cmd, saved.Mesh)
	cmd.RunE = flags.withClient(func(cmd *cobra.Command, c *client.Client, _ []string) error {
		list, err := c.Jobs(cmd.Context())
		switch {
		case hasCode(err, dto.CodeNotFound):
			return fmt.Errorf("the gateway at %s knows no jobs, as Monarch's and those of the first release do not", c.URL())
		case err != nil:
			return err
		case flags.JSON:
			return PrintJSON(cmd.OutOrStdout(), list)
		}
		return printJobs(cmd.OutOrStdout(), list.Jobs)
	})
	return cmd
}

func printJobs(w io.Writer, jobs []dto.Job) error {
	if len(jobs) == 0 {
		_, err := fmt.Fprintln(w, `no jobs: start one with "meshadmin run"`)
		return err
	}
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "NAME\tOWNER\tSTATE\tRANKS\tHOSTS\tBEGAN\tSUMMARY")
	for _, job := range jobs {
		ranks, hosts := "-", strings.Join(job.Hosts, ",")
		if job.Ranks > 0 {
			ranks = strconv.Itoa(job.Ranks)
		}
		if len(job.Hosts) > 2 {
			hosts = Counted(len(job.Hosts), "host")
		}
		said := strings.TrimPrefix(strings.TrimPrefix(job.Summary, "healthy: "), "job "+job.Name+": ")
		fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\t%s\n", quote.Line(job.Name), quote.Line(cmp.Or(job.Owner, "-")), quote.Line(job.State),
			ranks, quote.Line(hosts), job.StartedAt.Local().Format(time.DateTime), quote.Line(summary(said)))
	}
	return table.Flush()
}

// jobsOfProcs names the job of each proc, by its reference, in a mesh that has several. It only adds to other answers, so it cannot fail.
func jobsOfProcs(ctx context.Context, c *client.Client) map[string]string {
	rosters, _ := live.Rosters(ctx, c, "")
	if len(rosters) < 2 {
		return nil
	}
	jobs := map[string]string{}
	for _, roster := range rosters {
		for _, references := range roster.Procs {
			for _, reference := range references {
				jobs[reference] = roster.Name
			}
		}
	}
	return jobs
}
