# The field: three rings of 25 cm, 5 km apart, with no common clock and compasses good to 2 degrees.
version: 1
frequency: 433.92 MHz
sync: none
sites:
  - {name: south-west, position: [-2500, -1500, 0], heading: 20, heading_error: 2, array: {type: uca, elements: 5, radius: 0.25}}
  - {name: south-east, position: [2500, -1500, 0], heading: 135, heading_error: 2, array: {type: uca, elements: 5, radius: 0.25}}
  - {name: north, position: [0, 2800, 0], heading: 250, heading_error: 2, array: {type: uca, elements: 5, radius: 0.25}}
search:
  east: [-2000, 2000]
  north: [-2000, 2000]
  up: 0
simulation:
  environment: rural
  snr_range_db: [8, 28]
