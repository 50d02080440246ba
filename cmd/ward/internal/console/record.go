package console

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/wardpolicy/ward/cmd/ward/internal/replay"
	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/spec/access"
)

type recalled struct {
	Record *audit.Record `json:"record"`
	// Emergency is set for an access that broke glass.
	Emergency bool `json:"emergency,omitempty"`
	// Answer is a decision made again under its own revision, with the grants of its time.
	Answer *answer        `json:"answer,omitempty"`
	Grants []access.Grant `json:"grants,omitempty"`
	// Unexplained says why a decision has no Answer.
	Unexplained string `json:"unexplained,omitempty"`
	// NotWhole says why the log cannot be relied on.
	NotWhole string `json:"not_whole,omitempty"`
}

func (c *Console) record(ctx context.Context, in struct{ ID string }) (*recalled, error) {
	if c.options.Log == nil {
		return nil, errNoLog
	}
	if in.ID == "" {
		return nil, errors.New("give a record's id")
	}
	var record *audit.Record
	var notWhole string
	for entry, err := range (audit.Filter{ID: in.ID}).Select(ctx, c.options.Log) {
		switch {
		case errors.Is(err, audit.ErrUnreadable):
		case errors.Is(err, audit.ErrNotWhole) && record != nil:
			notWhole = err.Error()
		case err != nil:
			return nil, err
		case record == nil:
			record = entry.Record
		}
	}
	if record == nil {
		unread, err := c.unread(ctx, time.Time{})
		return nil, errors.Join(fmt.Errorf("the log has no record %s", text.WithHint(text.Quote(in.ID), strings.Join(unread, "; "))), err)
	}
	out := c.recall(ctx, record)
	out.NotWhole = notWhole
	return out, nil
}

// recall gives steps only if they lead to what the record says.
func (c *Console) recall(ctx context.Context, record *audit.Record) *recalled {
	out := &recalled{Record: record, Emergency: record.Allowed() && record.IsEmergency()}
	if record.Kind != audit.KindDecision || record.Request == nil || record.Decision == nil {
		return out
	}
	past, err := replay.Recall(ctx, c.options.Log, record, c.Policy())
	if err != nil {
		out.Unexplained = err.Error()
		return out
	}
	out.Grants, out.Unexplained = past.Grants, past.WhyUnexplained()
	again := past.Explain()
	switch {
	case out.Unexplained != "":
	case !replay.Same(*record.Decision, again.Decision):
		out.Unexplained = `its own revision now decides it otherwise; "ward audit verify" checks the log`
	default:
		out.Answer = explained(past.Policy, again)
	}
	return out
}
