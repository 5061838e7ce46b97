version: 1
frequency: 433.92 MHz
sites:
  - {name: roof, position: [-500, -400, 0], heading: 10, array: {type: uca, elements: 5, radius: 0.28}}
  - {name: tower, position: [500, -450, 0], heading: 315, array: {type: uca, elements: 5, radius: 0.28}}
  - {name: van, position: [0, 550, 0], heading: 200, array: {type: uca, elements: 5, radius: 0.28}}
search: {east: [-450, 450], north: [-400, 450], up: 0}
simulation: {environment: mixed, change_every_samples: 512}
