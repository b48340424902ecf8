# Two servers and a small witness, with no shared storage. Put this same file on
# all three. See docs/raft.md, and docs/configuration.md for every key.

cluster: lab

# Made by `hamonctl init`. Copy it to every node.
credentials: pki

nodes:
  - name: mds1                    # the host's name, or pass --node to mdsd
    address: "192.0.2.11:7401"
    http: ":9401"
    # This node's copy of the journal. Every write waits for a sync here.
    data_dir: /var/lib/hamds
  - name: mds2
    address: "192.0.2.12:7401"
    http: ":9401"
    data_dir: /var/lib/hamds
  - name: mgmt
    address: "192.0.2.10:7401"
    http: ":9401"
    data_dir: /var/lib/hamds
    # It votes and stores the log, and never serves. It needs the servers' disk
    # space, but not their memory.
    witness: true

targets:
  - name: mdt0
    nodes: [mds1, mds2]           # in order of preference; never a witness
    journal:
      type: raft                  # any two of the three nodes keep it going
      timeout: 5s                 # a member whose write takes longer stands down

# See docs/backups.md. Keep pki/backup.key off site: nothing restores without it.
backup:
  destinations:                   # each gets a copy, unless a layout says otherwise
    - file:///mnt/nas/backups/hamds
    - sftp://hamds@vault.example.org/srv/hamds?key=vault.key
    - s3://lab-backups/hamds?region=eu-west-3&credentials=s3.credentials
  schedule: "30 2 * * *"          # minute, hour, day, month, weekday
  timezone: Europe/Paris
  keep: {daily: 7, weekly: 4, monthly: 6, journal: 72h}
  ship_interval: 2s               # about what the loss of the whole site costs
  bytes_per_second: 50MiB         # for each destination
