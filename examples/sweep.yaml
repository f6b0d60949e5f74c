# anytraffic sweep examples/sweep.yaml
format_version: 1
networks: [cost266, network.csv]
schemes: [steiner, anytraffic, one_tree.py:route]
parameters:
  requests: 4
  unicast_share: [0.5, 0.75]
seeds: 3
