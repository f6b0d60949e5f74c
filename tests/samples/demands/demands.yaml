requests:
  - source: Lisbon
    destinations: [Rome, Oslo, Zürich]
    mbps: HD
    group: 232.1.1.1
  - source: Zürich
    destinations: Oslo
    mbps: 2500 kbps
    max_delay_ms: 40.5
  - source: Berlin
    destinations:
      - London
    mbps: 1250
    group: 232.1.1.2
  - source: Oslo
    destinations: Rome
    mbps: 2
