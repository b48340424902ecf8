# A year's outages of two servers and a witness on a Raft journal, with the same parts,
# site and number of failovers as classic-pair.yaml. Put in your own figures.

components:
  # Any two of the three hosts make a majority. A host's parts are one component, as a
  # dead disk here and a crash there also add up to two. The rates of a NIC, a cable, a
  # processor, memory, a disk and OS crashes give 3589h, and their mean repair is 236m.
  - {name: hosts, mtbf: 3589h, mttr: 236m, copies: 3, need: 2, category: physical}
  - {name: switch, mtbf: 200000h, mttr: 60m, copies: 1, category: physical}

allowances:
  # No disk is shared, so each is reorganised in turn, at the cost of a switchover.
  - {name: switchovers, per_year: 5s, category: maintenance, causes: [switchover, drain, failback, shutdown]}
  - {name: power, per_year: 30m, category: environmental, causes: [cluster-down]}
  - {name: disaster, per_year: 90m, category: disaster, causes: [restore]}

failovers:
  count: 200                      # a year; without it, one for each failure of a host
  each: 3s                        # a dead host, on the standard heartbeat profile
