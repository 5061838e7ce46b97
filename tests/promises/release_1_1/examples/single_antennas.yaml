# Four receivers of one antenna each, on a common clock, for the simulated example.
version: 1
frequency: 433.92 MHz
sample_rate: 2.4 MHz                       # the signal fills it
sync: time
origin: {lat: 48.1, lon: 11.5, alt: 520}   # gives fixes a latitude and longitude
sites:
  - {name: roof, position: [-500, -480, 12], array: {type: single}}
  - {name: mast, position: [520, -500, 20], array: {type: single}}
  - {name: tower, position: [480, 510, 30], array: {type: single}}
  - {name: van, position: [-510, 460, 2], array: {type: single}}
search:
  east: [-450, 450]
  north: [-450, 450]
  up: 0
