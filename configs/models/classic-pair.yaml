# A year's outages of the classic design: two servers, one shared disk, and a
# failover of 30 s. Run `hamonctl plan budget` on it; docs/planning.md has the keys.

components:
  - {name: NIC, mtbf: 100000h, mttr: 15m, copies: 2, category: physical}
  - {name: cable, mtbf: 100000h, mttr: 10m, copies: 2, category: physical}
  - {name: switch, mtbf: 200000h, mttr: 60m, copies: 1, category: physical}
  - {name: processor, mtbf: 70000h, mttr: 500m, copies: 2, category: physical}
  - {name: memory, mtbf: 200000h, mttr: 60m, copies: 2, category: physical}
  - {name: shared disk, mtbf: 100000h, mttr: 300m, copies: 1, category: physical}
  - {name: OS crash, mtbf: 4360h, mttr: 240m, copies: 2, category: design}
  - name: disk reorganisation
    mtbf: 4380h
    mttr: 120m
    category: maintenance
    # `hamonctl outages --model` counts these here, unless they have been annotated.
    causes: [switchover, drain, failback, shutdown]

allowances:
  - {name: power, per_year: 30m, category: environmental, causes: [cluster-down]}
  - {name: disaster, per_year: 90m, category: disaster, causes: [restore]}

failovers:
  count: 200                      # a year
  each: 30s                       # --failover and --measured replace it
