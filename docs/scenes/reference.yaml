# The reference scene: four 5-element rings of radius 0.4 wavelengths around a square kilometre.
version: 1
frequency: 433.92 MHz
sites:
  - {name: south-west, position: [-500, -500, 0], heading: 90, array: {type: uca, elements: 5, radius: 0.27636}}
  - {name: south-east, position: [500, -500, 0], heading: 90, array: {type: uca, elements: 5, radius: 0.27636}}
  - {name: north-east, position: [500, 500, 0], heading: 90, array: {type: uca, elements: 5, radius: 0.27636}}
  - {name: north-west, position: [-500, 500, 0], heading: 90, array: {type: uca, elements: 5, radius: 0.27636}}
search:
  east: [-450, 450]
  north: [-450, 450]
  up: 0
simulation:
  gain_spread_db: 30
