# Prometheus rules for the room that the audit log needs. Name this file under rule_files.
groups:
  - name: ward-audit-log
    rules:
      - alert: WardDiskLow
        expr: ward_disk_low == 1
        for: 1h
        labels:
          severity: warning
        annotations:
          summary: "Less than a tenth, or less than 30 days, is left of the {{ $labels.disk }} disk of {{ $labels.instance }}."
      - alert: WardDiskNearlyFull
        expr: ward_disk_left_seconds < 3 * 86400 or ward_disk_free_bytes / ward_disk_size_bytes < 0.02
        for: 10m
        labels:
          severity: critical
        annotations:
          summary: "The {{ $labels.disk }} disk of {{ $labels.instance }} is nearly full. Ward answers nothing that it cannot log."
      - alert: WardArchivingFails
        expr: ward_audit_archive_failing == 1
        for: 3h
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} cannot archive its audit log. ward status says why."
      - alert: WardAuditLogDown
        expr: ward_audit_healthy == 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot write its audit log, so nobody can open a record."
