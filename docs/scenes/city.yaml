# A dense town: four rings of 25 cm on roofs, with no common clock, and a transmitter in the street.
version: 1
frequency: 433.92 MHz
sync: none
sites:
  - {name: south-west, position: [-400, -300, 35], heading: 20, heading_error: 1, array: {type: uca, elements: 5, radius: 0.25}}
  - {name: south-east, position: [350, -350, 35], heading: 135, heading_error: 1, array: {type: uca, elements: 5, radius: 0.25}}
  - {name: north-east, position: [250, 300, 45], heading: 250, heading_error: 1, array: {type: uca, elements: 5, radius: 0.25}}
  - {name: north-west, position: [-350, 250, 35], heading: 305, heading_error: 1, array: {type: uca, elements: 5, radius: 0.25}}
search:
  east: [-450, 450]
  north: [-450, 450]
  up: 1.8
simulation:
  environment: city
