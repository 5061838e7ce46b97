version: 1
frequency: 433.92 MHz
sample_rate: 64
sites:
  - {name: car, route: local.route.csv, heading: 0, array: {type: uca, elements: 5, radius: 0.28}}
simulation:
  transmitters:
    - {position: [113, -71, 0], snr_db: 30}
