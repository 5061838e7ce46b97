# Uneven sites of unequal size, at unequal heights. One is a line, which cannot tell front from back.
version: 1
frequency: 433.92 MHz
sites:
  - {name: tower, position: [-720, -380, 35], heading: 20, array: {type: uca, elements: 7, radius: 0.36}}
  - {name: wall, position: [150, -640, 10], heading: 350, array: {type: ula, elements: 4, spacing: 0.33}}
  - {name: roof, position: [610, 260, 18], heading: 200, array: {type: uca, elements: 5, radius: 0.25}}
  - {name: van, position: [-260, 540, 2], heading: 115, array: {type: uca, elements: 3, radius: 0.17}}
search:
  east: [-450, 450]
  north: [-450, 450]
  up: 0
simulation:
  gain_spread_db: 30
