version: 1
frequency: 433.92 MHz
sample_rate: 2560
origin: {lat: 48.1, lon: 11.5, alt: 520}
calibration: calibration.csv
sites:
  - {name: roof, position: [-500, -400, 0], heading: 10, array: {type: uca, elements: 5, radius: 0.28}}
  - {name: tower, position: [500, -450, 0], heading: 315, array: {type: ula, elements: 4, spacing: 0.3}}
  - {name: van, position: [0, 550, 0], heading: 200, array: {type: uca, elements: 3, radius: 0.17}}
search: {east: [-450, 450], north: [-400, 450], up: 0}
simulation:
  transmitters:
    - {position: [113, -71, 0], snr_db: 30}
