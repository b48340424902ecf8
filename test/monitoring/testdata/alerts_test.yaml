# Each case lists all that fires, so it also shows which alerts stay quiet. Cluster b is
# well, or just short of the fault, and has the names that cluster a has.
rule_files: [../../../configs/monitoring/alerts.yaml]
evaluation_interval: 1m
tests:
  - name: a failover is quiet, and an outage is not
    interval: 1m
    input_series:
      - {series: 'hamds_target_info{cluster="a",node="n1",target="t"}', values: 1x9}
      - {series: 'hamds_target_active{cluster="a",node="n1",target="t"}', values: 1 0 1 0x6}
      - {series: 'hamds_target_info{cluster="b",node="n1",target="t"}', values: 1x9}
      - {series: 'hamds_target_active{cluster="b",node="n1",target="t"}', values: 1x9}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 2m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 3m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 4m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsNoActive",severity="critical",cluster="a",target="t"}'}

  - name: only a node that cannot serve the target is left
    interval: 1m
    input_series:
      - {series: 'hamds_target_info{cluster="a",node="witness",target="t"}', values: 1x9}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 1m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsNoActive",severity="critical",cluster="a",target="t"}'}

  - name: no node answers
    interval: 1m
    input_series:
      - {series: 'up{job="hamds",cluster="a",instance="n1"}', values: 1 0x20}
      - {series: 'up{job="hamds",cluster="a",instance="n2"}', values: 1 0x20}
      - {series: 'up{job="hamds",cluster="b",instance="n1"}', values: 1x20}
      - {series: 'up{job="other",instance="x"}', values: 0x20}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 1m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 15m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsClusterSilent",severity="critical",cluster="a"}'}

  - name: one node does not answer
    interval: 1m
    input_series:
      - {series: 'up{job="hamds",cluster="a",instance="n1"}', values: 1x20}
      - {series: 'up{job="hamds",cluster="a",instance="n2"}', values: 0x20}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 9m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 10m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsScrapeFailing",severity="warning",cluster="a",instance="n2"}'}

  - name: two sites serve under one name
    interval: 1m
    input_series:
      - {series: 'hamds_target_active{cluster="a",node="n1",target="t",instance="here"}', values: 1x9}
      - {series: 'hamds_target_active{cluster="a",node="n1",target="t",instance="there"}', values: 0 1x8}
      - {series: 'hamds_target_active{cluster="b",node="n1",target="t",instance="other"}', values: 1x9}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 1m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 2m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsTwoActives",severity="critical",cluster="a",target="t"}'}

  - name: no standby
    interval: 1m
    input_series:
      - {series: 'hamds_target_active{cluster="a",node="n1",target="t"}', values: 1x9}
      - {series: 'hamds_target_standby_ready{cluster="a",node="n1",target="t"}', values: 0x9}
      - {series: 'hamds_target_standby_ready{cluster="a",node="n2",target="t"}', values: 1 0x8}
      - {series: 'hamds_target_active{cluster="b",node="n1",target="t"}', values: 1x9}
      - {series: 'hamds_target_standby_ready{cluster="b",node="n1",target="t"}', values: 0x9}
      - {series: 'hamds_target_standby_ready{cluster="b",node="n2",target="t"}', values: 1x9}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 5m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 6m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsNoStandby",severity="warning",cluster="a",target="t"}'}

  - name: lag counts against the rate of commits
    interval: 1m
    input_series:
      - {series: 'hamds_journal_records_total{cluster="a",node="n1",target="t"}', values: 0+600x20}
      - {series: 'hamds_standby_lag_records{cluster="a",node="n2",target="t"}', values: 0x9 100x10}
      - {series: 'hamds_journal_records_total{cluster="b",node="n1",target="t"}', values: 0+60000x20}
      - {series: 'hamds_standby_lag_records{cluster="b",node="n2",target="t"}', values: 0x9 100x10}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 14m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 15m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsStandbyLagging",severity="warning",cluster="a",target="t",node="n2"}'}

  - name: takeovers add up over the nodes
    interval: 1m
    input_series:
      - {series: 'hamds_takeovers_total{cluster="a",node="n1",target="t",cause="holder-dead"}', values: 0x59 1x9 2x90}
      - {series: 'hamds_takeovers_total{cluster="a",node="n2",target="t",cause="released"}', values: 0x64 1x9 2x90}
      - {series: 'hamds_takeovers_total{cluster="b",node="n1",target="t",cause="released"}', values: 0x59 1x9 2x9 3x90}
      - {series: 'hamds_takeovers_total{cluster="b",node="n1",target="t",cause="first-start"}', values: 0x58 1x99}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 74m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 85m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsRepeatedTakeovers",severity="warning",cluster="a",target="t"}'}
      - expr: ALERTS{alertstate="firing"}
        eval_time: 125m

  - name: a pause and a drain are forgotten
    interval: 1m
    input_series:
      - {series: 'hamds_target_paused{cluster="a",node="n1",target="t"}', values: 1x250}
      - {series: 'hamds_target_drained{cluster="a",node="n1",target="t"}', values: 0x250}
      - {series: 'hamds_target_paused{cluster="a",node="n1",target="u"}', values: 0x250}
      - {series: 'hamds_target_drained{cluster="a",node="n1",target="u"}', values: 1x250}
      - {series: 'hamds_target_paused{cluster="b",node="n1",target="t"}', values: 1x200 0x50}
      - {series: 'hamds_target_drained{cluster="b",node="n1",target="t"}', values: 0x250}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 239m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 4h
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsLeftInMaintenance",severity="warning",cluster="a",target="t"}'}
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsLeftInMaintenance",severity="warning",cluster="a",target="u"}'}

  - name: a dead node is one alert, and none for its channels
    interval: 1m
    input_series:
      - {series: 'hamds_peer_verdict{cluster="a",node="n1",peer="n2",verdict="peer-down"}', values: 0 1x8}
      - {series: 'hamds_channel_up{cluster="a",node="n1",peer="n2",channel="network"}', values: 1 0x8}
      - {series: 'hamds_peer_verdict{cluster="b",node="n1",peer="n2",verdict="healthy"}', values: 1x9}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 2m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 3m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsNodeDown",severity="warning",cluster="a",peer="n2"}'}

  - name: a cable is out
    interval: 1m
    input_series:
      - {series: 'hamds_peer_verdict{cluster="a",node="n1",peer="n2",verdict="peer-down"}', values: 0x9}
      - {series: 'hamds_peer_verdict{cluster="a",node="n1",peer="n2",verdict="secondary-down"}', values: 1x9}
      - {series: 'hamds_channel_up{cluster="a",node="n1",peer="n2",channel="serial"}', values: 1 0x8}
      - {series: 'hamds_channel_up{cluster="a",node="n1",peer="n2",channel="network"}', values: 1x9}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 2m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 3m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsChannelDown",severity="warning",cluster="a",node="n1",peer="n2",channel="serial"}'}

  - name: a change of config is left half done
    interval: 1m
    input_series:
      - {series: 'hamds_peer_config_differs{cluster="a",node="n1",peer="n2"}', values: 1x40}
      - {series: 'hamds_peer_config_differs{cluster="b",node="n1",peer="n2"}', values: 1x20 0x20}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 29m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 30m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsConfigDiffers",severity="warning",cluster="a"}'}

  - name: a warning stays
    interval: 1m
    input_series:
      - {series: 'hamds_warnings{cluster="a",node="n1"}', values: 2x40}
      - {series: 'hamds_warnings{cluster="b",node="n1"}', values: 0x40}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 29m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 30m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsNodeWarning",severity="warning",cluster="a",node="n1"}'}

  - name: a fence fails
    interval: 1m
    input_series:
      - {series: 'hamds_target_fence_failing{cluster="a",node="n1",target="t"}', values: 0 1 0}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 0m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 1m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsFenceFailing",severity="critical",cluster="a",target="t",node="n1"}'}
      - expr: ALERTS{alertstate="firing"}
        eval_time: 2m

  - name: a fence device fails for one of two peers
    interval: 1m
    input_series:
      - {series: 'hamds_fence_device_up{cluster="a",node="n1",peer="n2",level="1"}', values: 0x9}
      - {series: 'hamds_fence_device_up{cluster="a",node="n3",peer="n2",level="1"}', values: 1x9}
      - {series: 'hamds_fence_device_up{cluster="b",node="n1",peer="n2",level="1"}', values: 0 1x8}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 4m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 5m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsFenceDeviceDown",severity="warning",cluster="a",peer="n2",level="1"}'}

  - name: a resource fails between two scrapes, and another stays failed
    interval: 1m
    input_series:
      - {series: 'hamds_resource_failures_total{cluster="a",node="n1",target="t"}', values: 0 0 1x30}
      - {series: 'hamds_resource_state{cluster="a",node="n2",target="t",resource="r",state="failed"}', values: 0x19 1x9}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 1m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 2m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsResourceFailed",severity="warning",cluster="a",target="t",node="n1"}'}
      - expr: ALERTS{alertstate="firing"}
        eval_time: 19m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 20m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsResourceFailed",severity="warning",cluster="a",target="t",node="n2"}'}

  - name: a resource is degraded
    interval: 1m
    input_series:
      - {series: 'hamds_resource_state{cluster="a",node="n1",target="t",resource="r",state="degraded"}', values: 1x20}
      - {series: 'hamds_resource_state{cluster="b",node="n1",target="t",resource="r",state="running"}', values: 1x20}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 9m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 10m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsResourceDegraded",severity="warning",cluster="a",target="t",node="n1",resource="r"}'}

  - name: a journal fills, and one with no limit does not
    interval: 1m
    input_series:
      - {series: 'hamds_journal_state_bytes{cluster="a",node="n1",target="t"}', values: 79 80x8 100}
      - {series: 'hamds_journal_state_limit_bytes{cluster="a",node="n1",target="t"}', values: 100x10}
      - {series: 'hamds_journal_state_bytes{cluster="b",node="n1",target="t"}', values: 500x10}
      - {series: 'hamds_journal_state_limit_bytes{cluster="b",node="n1",target="t"}', values: 0x10}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 5m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 6m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsJournalFilling",severity="warning",cluster="a",target="t"}'}
      - expr: ALERTS{alertstate="firing"}
        eval_time: 10m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsJournalFull",severity="critical",cluster="a",target="t"}'}

  - name: two commits in a hundred are slow
    interval: 1m
    input_series:
      - {series: 'hamds_journal_commit_duration_seconds_bucket{cluster="a",node="n1",target="t",le="0.1"}', values: 0+980x20}
      - {series: 'hamds_journal_commit_duration_seconds_bucket{cluster="a",node="n1",target="t",le="1"}', values: 0+1000x20}
      - {series: 'hamds_journal_commit_duration_seconds_bucket{cluster="a",node="n1",target="t",le="+Inf"}', values: 0+1000x20}
      - {series: 'hamds_journal_commit_duration_seconds_bucket{cluster="b",node="n1",target="t",le="0.1"}', values: 0+995x20}
      - {series: 'hamds_journal_commit_duration_seconds_bucket{cluster="b",node="n1",target="t",le="1"}', values: 0+1000x20}
      - {series: 'hamds_journal_commit_duration_seconds_bucket{cluster="b",node="n1",target="t",le="+Inf"}', values: 0+1000x20}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 10m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 11m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsSlowCommits",severity="warning",cluster="a",target="t"}'}

  - name: a fault lasts
    interval: 1m
    input_series:
      - {series: 'hamds_target_faulted{cluster="a",node="n1",target="t"}', values: 1x9}
      - {series: 'hamds_target_faulted{cluster="b",node="n1",target="t"}', values: 1 0x8}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 1m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 2m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsTargetFault",severity="warning",cluster="a",target="t",node="n1"}'}

  - name: a state diverges
    interval: 1m
    input_series:
      - {series: 'hamds_target_diverged{cluster="a",node="n1",target="t"}', values: 0 1}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 0m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 1m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsStateDiverged",severity="critical",cluster="a",target="t",node="n1"}'}

  - name: a voter is gone
    interval: 1m
    input_series:
      - {series: 'hamds_raft_voters{cluster="a",node="n1",target="t"}', values: 3x20}
      - {series: 'hamds_raft_voters{cluster="a",node="n2",target="t"}', values: 3x20}
      - {series: 'hamds_raft_voting{cluster="a",node="n1",target="t"}', values: 1x20}
      - {series: 'hamds_raft_voting{cluster="a",node="n2",target="t"}', values: 1x20}
      - {series: 'hamds_raft_voting{cluster="a",node="witness",target="t"}', values: 1 stale}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 10m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 11m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsRaftVoterMissing",severity="warning",cluster="a",target="t"}'}

  - name: a backup fails, and a retry does not mend it
    interval: 1m
    input_series:
      - {series: 'hamds_backup_problems{cluster="a",node="n1",target="t",source="state"}', values: 1x20}
      - {series: 'hamds_backup_problems{cluster="a",node="n2",target="t",source="state"}', values: 0x20}
      - {series: 'hamds_backup_problems{cluster="b",node="n1",target="t",source="state"}', values: 1x5 0x15}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 14m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 15m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsBackupFailing",severity="warning",cluster="a",target="t",source="state"}'}

  - name: a backup is late, and a weekly one is not
    interval: 1m
    input_series:
      - {series: 'hamds_backup_due_timestamp_seconds{cluster="a",node="n1",target="t",source="state"}', values: 3600x430}
      - {series: 'hamds_backup_due_timestamp_seconds{cluster="a",node="n2",target="t",source="state"}', values: 0x430}
      - {series: 'hamds_backup_due_timestamp_seconds{cluster="b",node="n1",target="t",source="state"}', values: 604800x430}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 7h
      - expr: ALERTS{alertstate="firing"}
        eval_time: 421m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsBackupTooOld",severity="warning",cluster="a",target="t",source="state"}'}

  - name: shipping lags by more than its interval
    interval: 1m
    input_series:
      - {series: 'hamds_backup_shipping_lag_seconds{cluster="a",node="n1",target="t"}', values: 0+60x20}
      - {series: 'hamds_backup_shipping_interval_seconds{cluster="a",node="n1",target="t"}', values: 2x20}
      - {series: 'hamds_backup_shipping_lag_seconds{cluster="b",node="n1",target="t"}', values: 0+60x20}
      - {series: 'hamds_backup_shipping_interval_seconds{cluster="b",node="n1",target="t"}', values: 3600x20}
    promql_expr_test:
      - expr: ALERTS{alertstate="firing"}
        eval_time: 6m
      - expr: ALERTS{alertstate="firing"}
        eval_time: 7m
        exp_samples:
          - {value: 1, labels: 'ALERTS{alertstate="firing",alertname="HamdsShippingBehind",severity="warning",cluster="a",target="t"}'}
