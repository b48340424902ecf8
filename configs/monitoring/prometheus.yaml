# Merge this into prometheus.yml. docs/monitoring.md explains it.
rule_files:
  - alerts.yaml

scrape_configs:
  # Two of the alerts go by this job's name.
  - job_name: hamds
    scrape_interval: 15s
    # mdsd labels its series with its cluster. The label below is for `up`, which
    # is all that is left when no node answers.
    honor_labels: true
    static_configs:
      # One entry for each cluster, with the `http` address of every node, witnesses too.
      - targets: ["mds1.example.org:9401", "mds2.example.org:9401"]
        labels: {cluster: lab}
