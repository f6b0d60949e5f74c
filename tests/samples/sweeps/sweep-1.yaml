format_version: 1
networks:
  - ../networks/links.csv
  - "rand:nodes=8,seed={seed}"
schemes: [steiner, anytraffic]
parameters:
  requests: 2
  unicast_share: [0.5, 0.75]
  admit: false
seeds: [1, 7]
