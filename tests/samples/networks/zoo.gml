graph [
  Network "Alpine"
  Note "A ring of four, with one
  # doubled link"
  node [
    id 0
    label "Zürich"
    Longitude 8.55
    Latitude 47.37
  ]
  node [
    id 1
    label "Milano"
    Longitude 9.19
    Latitude 45.46
  ]
  node [
    id 2
    label "Wien"
    Longitude 16.37
    Latitude 48.21
  ]
  node [
    id 3
    label "R&amp;D Lab"
  ]
  edge [
    source 0
    target 1
    LinkSpeedRaw 10000000000.0
  ]
  edge [
    source 0
    target 1
    LinkLabel "2.5 Gbps"
  ]
  edge [
    source 1
    target 2
    LinkLabel "OC-3"
  ]
  edge [
    source 2
    target 3
    LinkLabel "34-45 Mbit/s"
  ]
  edge [
    source 0
    target 3
  ]
]
