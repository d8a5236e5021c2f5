#        s2          cheap and slow: 30 ms for a cost of 2
#      /    \
#    s1      s4
#      \    /
#        s3          expensive and fast: 6 ms for a cost of 20
description: A cheap, slow path and an expensive, fast one from s1 to s4
defaults: {capacity: 20Mbps, jitter: 0ms, loss: 0}
nodes: [s1, s2, s3, s4]
links:
  - {src: s1, dst: s2, delay: 15ms, cost: 1}
  - {src: s2, dst: s4, delay: 15ms, cost: 1}
  - {src: s1, dst: s3, delay: 3ms, cost: 10}
  - {src: s3, dst: s4, delay: 3ms, cost: 10}
