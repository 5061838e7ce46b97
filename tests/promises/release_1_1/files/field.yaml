version: 1
frequency: 433.92 MHz
sample_rate: 2560
origin: {lat: 48.1, lon: 11.5, alt: 520}
sites:
  - {name: roof, position: [-500, -400, 0], heading: 10, array: {type: uca, elements: 5, radius: 0.28}}
  - {name: tower, position: [500, -450, 0], heading: 315, array: {type: uca, elements: 5, radius: 0.28}}
  - {name: van, position: [0, 550, 0], heading: 200, array: {type: uca, elements: 5, radius: 0.28}}
search: {east: [-450, 450], north: [-400, 450], up: 0}
simulation:
  environment: rural
  snr_range_db: [8, 28]
  coupling: 0.1
  echo_db: [-25, -5]
  echoes: 5
  echo_delay: 0.001
  blocked_share: 0.2
  blocked_loss_db: 15
  change_every: 0.5
  walls:
    - {from: [0, 600], to: [900, 600], reflection_loss_db: 3, through_loss_db: 12}
    - {from: {lat: 48.1, lon: 11.5}, to: {lat: 48.101, lon: 11.5}}
