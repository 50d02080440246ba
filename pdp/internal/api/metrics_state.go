package api

import (
	"cmp"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/wardpolicy/ward/internal/lang/change"
)

// stateCollector takes every figure of a scrape from one serverState, so that they agree.
type stateCollector func() serverState

// Describe promises nothing, because the revision's label changes.
func (stateCollector) Describe(chan<- *prometheus.Desc) {}

func (c stateCollector) Collect(out chan<- prometheus.Metric) {
	const gauge, counter = prometheus.GaugeValue, prometheus.CounterValue
	send := func(kind prometheus.ValueType, name, help string, value float64, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, labels), kind, value)
	}
	s := c()
	for reason, count := range s.Decisions {
		send(counter, "ward_decisions_total", "Decisions that were recorded and answered.", float64(count), prometheus.Labels{"reason": string(reason)})
	}
	send(counter, "ward_ignored_attributes_total", "Attributes of recorded requests that the policy does not declare.", float64(s.Ignored), nil)
	send(counter, "ward_log_lines_lost_total", "Lines of the server's own log that nothing took.", float64(s.lostLogLines), nil)
	send(gauge, "ward_requests_in_flight", "Requests that count against the limit now.", float64(s.inFlight), nil)
	send(gauge, "ward_requests_in_flight_limit", "The limit on requests in flight.", float64(s.maxInFlight), nil)
	send(gauge, "ward_draining", "1 once the server has been told to stop.", oneIf(s.draining), nil)

	send(counter, "ward_storage_failures_total", "Acts that failed for want of the audit log or the grants.", float64(s.Unavailable), nil)
	send(gauge, "ward_audit_healthy", "1 if the audit log can be written.", oneIf(s.Audit.Err == nil), nil)
	send(gauge, "ward_audit_records", "The audit log's length when this server last wrote to it.", float64(s.Audit.Records), nil)
	send(counter, "ward_audit_writes_total", "Durable writes to the audit log, each of one or more records.", float64(s.Audit.Writes), nil)
	send(gauge, "ward_audit_checkpointed_records", "The length that this server's newest checkpoint covers.", float64(s.Audit.Checkpointed), nil)
	send(gauge, "ward_audit_checkpoint_lag_records", "Records after this server's newest checkpoint.", float64(s.Audit.Records)-float64(s.Audit.Checkpointed), nil)
	send(gauge, "ward_audit_archived_records", "Records that have been moved to archives.", float64(s.Archived), nil)
	send(gauge, "ward_audit_archive_failing", "1 if this server's last archiving failed.", oneIf(s.ArchiveFailure != nil), nil)
	for _, disk := range s.Disks {
		label := prometheus.Labels{"disk": disk.Name}
		send(gauge, "ward_disk_size_bytes", "The size of a disk that the audit log fills.", float64(disk.Size), label)
		send(gauge, "ward_disk_free_bytes", "The room that is left on it.", float64(disk.Free), label)
		send(gauge, "ward_disk_left_seconds", "The time until it is full, at the pace of the last day.", disk.DaysLeft*24*60*60, label)
		send(gauge, "ward_disk_low", "1 if less than a tenth of it, or less than 30 days, is left.", oneIf(disk.Low()), label)
	}

	send(gauge, "ward_policy_info", "The policy in force.", 1, prometheus.Labels{"site": strings.ToValidUTF8(s.Site, "?"), "revision": s.Revision})
	send(gauge, "ward_policy_rules", "The rules of the policy in force.", float64(s.Rules), nil)
	send(gauge, "ward_policy_loaded_timestamp_seconds", "When the policy in force was loaded.", float64(s.LoadedAt.Unix()), nil)
	send(counter, "ward_policy_loads_total", "Policies that were put in force.", float64(s.Loads), nil)
	send(counter, "ward_policy_refusals_total", "Policies that were refused.", float64(s.Refusals), nil)
	send(gauge, "ward_policy_refused", "1 if the newest files or bundle are refused, and older ones serve.", oneIf(s.Refusal != ""), nil)

	var rows, badRows int
	for _, directory := range s.Directories {
		rows, badRows = rows+directory.Rows, badRows+directory.BadRows
	}
	send(gauge, "ward_directory_rows", "The rows of the staff files in force.", float64(rows), nil)
	send(gauge, "ward_directory_bad_rows", "Those of them that are bad, so that their people are refused.", float64(badRows), nil)

	send(gauge, "ward_global_serial", "The serial of the global bundle in force, or 0 if the site follows none.", float64(s.Bundle.Serial), nil)
	send(gauge, "ward_global_built_timestamp_seconds", "When that bundle was built.", seconds(s.Bundle.Built), nil)
	send(gauge, "ward_global_refused", "1 if the source's bundle is refused.", oneIf(s.BundleRefused), nil)
	send(gauge, "ward_global_source_failing", "1 if the bundle's source does not answer.", oneIf(s.BundleSource.Failure != ""), nil)
	send(gauge, "ward_global_source_answered_timestamp_seconds", "When it last answered, or 0 if not since the start.", seconds(s.BundleSource.AnsweredAt), nil)

	if shadow := s.Shadow; shadow != nil {
		for _, kind := range append([]change.Kind{change.None}, change.Kinds...) {
			label := prometheus.Labels{"change": cmp.Or(string(kind), "none")}
			send(counter, "ward_shadow_decisions_total", "Decisions that the shadow policy made too, since it was loaded.", float64(shadow.Compared[kind]), label)
		}
		send(counter, "ward_shadow_missed_total", "Decisions that it could not keep up with.", float64(shadow.Missed), nil)
		send(gauge, "ward_shadow_refused", "1 if its newest files are refused, and older ones are compared.", oneIf(shadow.Refusal != ""), nil)
	}
	for _, standing := range s.Sites {
		about := prometheus.Labels{"about": strings.ToValidUTF8(standing.Site, "?")}
		send(gauge, "ward_trust_facts_misfit", "1 if the facts about a site do not fit the policy, so that its people are refused.", oneIf(standing.Misfit != nil), about)
		send(gauge, "ward_trust_refresh_failing", "1 if a trusted site's bundle cannot be fetched.", oneIf(standing.RefreshFailure != nil), about)
		send(gauge, "ward_trust_refreshed_timestamp_seconds", "When it was last fetched, or 0 if not since the start.", seconds(standing.RefreshedAt), about)
	}
}

// seconds is 0 for the zero time.
func seconds(t time.Time) float64 { return float64(max(t.Unix(), 0)) }

func oneIf(condition bool) float64 {
	if condition {
		return 1
	}
	return 0
}
