package main

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/wardpolicy/ward/internal/support/text"
	wardv1 "github.com/wardpolicy/ward/spec/proto/ward/v1"
)

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Say how a running server is doing",
		Long:  "Say how a running server is doing. It fails with status 1 if the newest policy was refused, a site's facts do not fit it, or the store is down.",
	}
	return callsServer(cmd, func(call adminCall, _ []string) error {
		status, err := call.server.GetStatus(call.Context(), &wardv1.GetStatusRequest{})
		if err != nil {
			return err
		}
		err = call.print(status, describeStatus(status, flagsOfServer(call.Command)))
		switch {
		case status.GetStoreError() != "":
			return failedf("the server cannot use its store, so it answers nothing")
		case status.GetPolicyError() != "":
			return failedf("the newest policy was refused, and the last good one is serving")
		case len(status.GetFactErrors()) > 0:
			return failedf(`a site's people are refused until "ward trust facts" makes its facts fit the policy`)
		}
		return err
	})
}

// flagsOfServer repeats the flags by which a command has named the server, for another to be pasted.
func flagsOfServer(cmd *cobra.Command) (flags string) {
	cmd.Flags().Visit(func(flag *pflag.Flag) {
		if flag.Value.Type() == "string" {
			flags += " --" + flag.Name + " " + shellWord(flag.Value.String())
		}
	})
	return flags
}

// describeForgotten says what follows from a fact that is not set, and gives the command that sets it.
func describeForgotten(fact *wardv1.ForgottenFact) (problem, mend string) {
	problem = fmt.Sprintf("site %s has no fact %s, ", fact.GetSite(), fact.GetName())
	switch {
	case fact.GetRequired():
		problem += "which the policy requires, so its people are refused"
	case fact.GetDefaultValue() == "":
		problem += "which the rules read"
	default:
		problem += "so the rules read it as " + fact.GetDefaultValue()
	}
	command := "ward trust facts " + shellWord(fact.GetSite()) + " " + shellWord(fact.GetName())
	switch {
	case fact.GetType() != "bool":
		return problem, fmt.Sprintf("give it a value of type %s: %s=VALUE", fact.GetType(), command)
	case fact.GetDefaultValue() == "true":
		return problem, "say whether it is true or false, as in: " + command + "=false"
	}
	return problem, "say whether it is true or false, as in: " + command + "=true"
}

func describeStatus(s *wardv1.GetStatusResponse, serverFlags string) (prose string) {
	line := func(label, format string, args ...any) {
		prose += fmt.Sprintf("%-10s %s\n", label, text.Safe(fmt.Sprintf(format, args...)))
	}
	line("site", "%s", s.GetSite())
	line("policy", "revision %s, %s, loaded %s", s.GetRevision(), text.Count(int(s.GetRules()), "rule"), s.GetLoadedAt().AsTime().Format(time.RFC3339))
	for _, d := range s.GetDirectories() {
		advice := ""
		if d.GetBadRows() > 0 {
			advice = `; their people are refused, and "ward check" lists them`
		}
		line("directory", "%s, %s, %s%s", d.GetFile(), text.Count(int(d.GetRows()), "row"), text.Count(int(d.GetBadRows()), "bad row"), advice)
	}
	if global := s.GetGlobal(); global != nil {
		ago := func(t time.Time) string {
			return fmt.Sprintf("%s (%v ago)", t.Format(time.RFC3339), max(time.Since(t), 0).Round(time.Second))
		}
		line("global", "serial %d, built %s, signed by %s", global.GetSerial(), ago(global.GetBuiltAt().AsTime()), global.GetKey())
		if global.GetAnsweredAt() == nil {
			line("source", "%s has not answered since the start", global.GetSource())
		} else {
			line("source", "%s last answered %s", global.GetSource(), ago(global.GetAnsweredAt().AsTime()))
		}
		if global.GetSourceError() != "" {
			line("NO ANSWER", "%s", global.GetSourceError())
		}
	}
	if s.GetPolicyError() != "" {
		line("REFUSED", "at %s: %s", s.GetRefusedAt().AsTime().Format(time.RFC3339), s.GetPolicyError())
	}
	for _, id := range slices.Sorted(maps.Keys(s.GetFactErrors())) {
		line("MISFIT", "%s", s.GetFactErrors()[id])
	}
	for _, fact := range s.GetForgottenFacts() {
		problem, mend := describeForgotten(fact)
		line("NO FACT", "%s", problem)
		line("", "%s%s", mend, serverFlags)
	}
	for _, id := range slices.Sorted(maps.Keys(s.GetRefreshErrors())) {
		line("NO ANSWER", "from site %s, so its revocations do not arrive: %s", id, s.GetRefreshErrors()[id])
	}
	line("audit log", "%s, %s, %d signed", s.GetStore(), text.Count(int(s.GetAuditRecords()), "record"), s.GetAuditSigned())
	if s.GetStoreError() != "" {
		line("DOWN", "%s", s.GetStoreError())
	}
	if archived := s.GetAuditArchived(); archived > 0 {
		line("archived", "%s", text.Count(int(archived), "record"))
	}
	if s.GetArchiveError() != "" {
		line("FAILING", "old records are not being archived: %s", s.GetArchiveError())
	}
	for _, disk := range s.GetDisks() {
		room := fmt.Sprintf("%s, %.1f of %.1f GB free", disk.GetName(), float64(disk.GetFreeBytes())/1e9, float64(disk.GetSizeBytes())/1e9)
		if disk.DaysLeft != nil {
			room += ", full in about " + text.Count(int(min(disk.GetDaysLeft(), 99999)), "day")
		}
		if disk.GetLow() {
			line("LOW DISK", "%s; archive the log or make room, since nothing is answered once it cannot be written", room)
		} else {
			line("disk", "%s", room)
		}
	}
	line("decisions", "%d since the start", s.GetDecisions())
	for _, name := range slices.Sorted(maps.Keys(s.GetIgnoredAttributes())) {
		line("ignored", "%s, which the policy does not declare: %s", name, text.Count(int(s.GetIgnoredAttributes()[name]), "time"))
	}
	if lost := s.GetLostLogLines(); lost > 0 {
		line("LOST", "%s of the server's own log, because nothing took them", text.Count(int(lost), "line"))
	}
	if shadow := s.GetShadow(); shadow != nil {
		line("shadow", "revision %s: %d newly allowed, %d newly denied, %d with changed obligations, %d unchanged, %d missed",
			shadow.GetRevision(), shadow.GetNewlyAllowed(), shadow.GetNewlyDenied(), shadow.GetChangedObligations(), shadow.GetUnchanged(), shadow.GetMissed())
		if shadow.GetPolicyError() != "" {
			line("", "its newest files are refused: %s", shadow.GetPolicyError())
		}
	}
	return prose
}
