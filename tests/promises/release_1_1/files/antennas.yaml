version: 1
frequency: 433.92 MHz
sample_rate: 1 MHz
sync: time
sites:
  - {name: roof, position: {lat: 48.095, lon: 11.493, alt: 520}, array: {type: single}}
  - {name: mast, position: {lat: 48.095, lon: 11.507, alt: 520}, array: {type: single}}
  - {name: tower, position: {lat: 48.105, lon: 11.507, alt: 520}, array: {type: single}}
  - {name: van, position: {lat: 48.105, lon: 11.493, alt: 520}, array: {type: single}}
search: {lat: [48.096, 48.104], lon: [11.494, 11.506], alt: 520}
origin: {lat: 48.1, lon: 11.5, alt: 520}
simulation:
  transmitters:
    - {position: [113, -71, 0], snr_db: 30}
