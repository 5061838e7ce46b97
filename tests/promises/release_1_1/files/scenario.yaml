version: 1
frequency: 433.92 MHz
sample_rate: 2560
sync: none
origin: {lat: 48.1, lon: 11.5, alt: 520}
calibration: calibration.csv
sites:
  - {name: roof, position: [-500, -400, 0], heading: 10, heading_error: 5, array: {type: uca, elements: 5, radius: 0.28}}
  - {name: tower, position: [500, -450, 0], heading: 315, heading_error: 5, array: {type: uca, elements: 5, radius: 0.28}}
  - {name: van, position: [0, 550, 0], heading: 200, heading_error: 5, array: {type: uca, elements: 5, radius: 0.28}}
search: {east: [-450, 450], north: [-400, 450], up: 0}
simulation:
  environment: open
  echo_db: -60
  transmitters:
    - {position: [113, -71, 0], snr_db: 30}
