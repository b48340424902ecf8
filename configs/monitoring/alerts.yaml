# Alert rules for any number of clusters. A critical alert means that clients or data are
# affected now, and a warning that the next fault may not be survived.
groups:
  - name: hamds-service
    rules:
      - alert: HamdsNoActive
        expr: group by (cluster, target) (hamds_target_info) unless on (cluster, target) hamds_target_active == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No node serves {{ $labels.target }} in {{ $labels.cluster }}."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsnoactive

      - alert: HamdsClusterSilent
        expr: max by (cluster) (up{job="hamds"}) == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "No node of {{ $labels.cluster }} answers Prometheus."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsclustersilent

      - alert: HamdsTwoActives
        expr: sum by (cluster, target) (max by (cluster, target, instance) (hamds_target_active)) > 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "More than one node serves {{ $labels.target }} in {{ $labels.cluster }}."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdstwoactives

      - alert: HamdsNoStandby
        expr: |
          max by (cluster, target) (hamds_target_standby_ready) == 0
            and on (cluster, target) hamds_target_active == 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.target }} in {{ $labels.cluster }} would not survive the loss of its active."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsnostandby

      - alert: HamdsStandbyLagging
        # More than five seconds of the active's work, or anything at all if that is idle.
        expr: |
          max by (cluster, target, node) (hamds_standby_lag_records)
            > on (cluster, target) group_left 5 * sum by (cluster, target) (rate(hamds_journal_records_total[5m]))
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} in {{ $labels.cluster }} is {{ $value | humanize }} records behind on {{ $labels.target }}."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsstandbylagging

      - alert: HamdsRepeatedTakeovers
        # A rolling restart of a pair makes two. The half allows for extrapolation.
        expr: sum by (cluster, target) (increase(hamds_takeovers_total{cause!="first-start"}[1h])) > 3.5
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.target }} in {{ $labels.cluster }} has moved four times or more in an hour."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsrepeatedtakeovers

      - alert: HamdsLeftInMaintenance
        expr: max by (cluster, target) (hamds_target_paused + hamds_target_drained) > 0
        for: 4h
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.target }} in {{ $labels.cluster }} has been paused, or had a drained node, for four hours."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsleftinmaintenance

  - name: hamds-nodes
    rules:
      - alert: HamdsNodeDown
        expr: max by (cluster, peer) (hamds_peer_verdict{verdict=~"peer-down|peer-process"}) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.peer }} in {{ $labels.cluster }} is down, as its peers see it."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsnodedown

      - alert: HamdsScrapeFailing
        expr: max by (cluster, instance) (up{job="hamds"}) == 0 and on (cluster) up{job="hamds"} == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} in {{ $labels.cluster }} does not answer Prometheus."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsscrapefailing

      - alert: HamdsChannelDown
        # A dead node's channels are down as a matter of course.
        expr: |
          max by (cluster, node, peer, channel) (hamds_channel_up) == 0
            unless on (cluster, node, peer) hamds_peer_verdict{verdict=~"peer-down|peer-process"} == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} in {{ $labels.cluster }} does not hear {{ $labels.peer }} on the {{ $labels.channel }} channel."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdschanneldown

      - alert: HamdsConfigDiffers
        expr: max by (cluster) (hamds_peer_config_differs) == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "The nodes of {{ $labels.cluster }} run different configs."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsconfigdiffers

      - alert: HamdsNodeWarning
        expr: max by (cluster, node) (hamds_warnings) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.node }} in {{ $labels.cluster }} has a warning in hamonctl status."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsnodewarning

  - name: hamds-resources
    rules:
      - alert: HamdsFenceFailing
        expr: max by (cluster, target, node) (hamds_target_fence_failing) == 1
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.node }} in {{ $labels.cluster }} cannot start {{ $labels.target }}, as a fence has failed."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsfencefailing

      - alert: HamdsFenceDeviceDown
        expr: min by (cluster, peer, level) (hamds_fence_device_up) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The fence device at level {{ $labels.level }} of {{ $labels.peer }} in {{ $labels.cluster }} does not work."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsfencedevicedown

      - alert: HamdsResourceFailed
        # A failed resource is stopped at once, and so may be in that state at no scrape.
        expr: |
          max by (cluster, target, node) (increase(hamds_resource_failures_total[15m])) > 0
            or max by (cluster, target, node) (hamds_resource_state{state="failed"}) == 1
        labels: {severity: warning}
        annotations:
          summary: "A resource of {{ $labels.target }} has failed on {{ $labels.node }} in {{ $labels.cluster }}."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsresourcefailed

      - alert: HamdsResourceDegraded
        expr: max by (cluster, target, node, resource) (hamds_resource_state{state="degraded"}) == 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.resource }} of {{ $labels.target }} is degraded on {{ $labels.node }} in {{ $labels.cluster }}."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsresourcedegraded

  - name: hamds-journal
    rules:
      - alert: HamdsJournalFilling
        expr: max by (cluster, target) (hamds_journal_state_bytes / (hamds_journal_state_limit_bytes > 0)) >= 0.8 < 1
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The journal of {{ $labels.target }} in {{ $labels.cluster }} is {{ $value | humanizePercentage }} full."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsjournalfilling

      - alert: HamdsJournalFull
        expr: max by (cluster, target) (hamds_journal_state_bytes / (hamds_journal_state_limit_bytes > 0)) >= 1
        labels: {severity: critical}
        annotations:
          summary: "New files on {{ $labels.target }} in {{ $labels.cluster }} get ENOSPC."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsjournalfull

      - alert: HamdsSlowCommits
        expr: |
          histogram_quantile(0.99, sum by (cluster, target, le) (rate(hamds_journal_commit_duration_seconds_bucket[5m]))) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One commit in a hundred on {{ $labels.target }} in {{ $labels.cluster }} takes over 0.1 s."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsslowcommits

      - alert: HamdsTargetFault
        expr: max by (cluster, target, node) (hamds_target_faulted) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.target }} has a fault on {{ $labels.node }} in {{ $labels.cluster }}."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdstargetfault

      - alert: HamdsStateDiverged
        expr: max by (cluster, target, node) (hamds_target_diverged) == 1
        labels: {severity: critical}
        annotations:
          summary: "The state of {{ $labels.target }} on {{ $labels.node }} in {{ $labels.cluster }} does not match its digest."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsstatediverged

      - alert: HamdsRaftVoterMissing
        expr: sum by (cluster, target) (hamds_raft_voting) < max by (cluster, target) (hamds_raft_voters)
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The Raft journal of {{ $labels.target }} in {{ $labels.cluster }} lacks a voter."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsraftvotermissing

  - name: hamds-backups
    rules:
      - alert: HamdsBackupFailing
        expr: max by (cluster, target, source) (hamds_backup_problems) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.source }} backups of {{ $labels.target }} in {{ $labels.cluster }} fail, or have a fault."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsbackupfailing

      - alert: HamdsBackupTooOld
        # It goes by the cluster's own schedule, so it suits hourly and weekly backups alike.
        expr: time() - max by (cluster, target, source) (hamds_backup_due_timestamp_seconds) > 5 * 3600
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.source }} backup of {{ $labels.target }} in {{ $labels.cluster }} is six hours late, or there is none."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsbackuptooold

      - alert: HamdsShippingBehind
        expr: max by (cluster, target) (hamds_backup_shipping_lag_seconds - hamds_backup_shipping_interval_seconds) > 60
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "The shipping of {{ $labels.target }} in {{ $labels.cluster }} is {{ $value | humanizeDuration }} late."
          runbook: /usr/share/doc/hamds/docs/runbook.md#hamdsshippingbehind
