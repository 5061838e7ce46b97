version: 1
frequency: 433.92 MHz
sample_rate: 64
origin: {lat: 48.1, lon: 11.5, alt: 520}
sites:
  - {name: car, route: car.route.csv, heading: 0, array: {type: uca, elements: 5, radius: 0.28}}
simulation:
  transmitters:
    - {position: [113, -71, 0], snr_db: 30}
