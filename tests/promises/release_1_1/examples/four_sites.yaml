# Four rings of five antennas around a square kilometre, for the simulated examples.
version: 1
frequency: 433.92 MHz
origin: {lat: 48.1, lon: 11.5, alt: 520}   # gives fixes a latitude and longitude
sites:
  - name: roof
    position: [-500, -480, 12]             # metres east, north and up
    heading: 90                            # of antenna 0, clockwise from north
    array: {type: uca, elements: 5, radius: 0.28}
  - name: mast
    position: [520, -500, 20]
    heading: 0
    array: {type: uca, elements: 5, radius: 0.28}
  - name: tower
    position: [480, 510, 30]
    heading: 225
    array: {type: uca, elements: 5, radius: 0.28}
  - name: van
    position: [-510, 460, 2]
    heading: 140
    array: {type: uca, elements: 5, radius: 0.28}
search:
  east: [-450, 450]
  north: [-450, 450]
  up: 0
simulation:                                # for `directloc simulate`; flowgraphs have sliders
  gain_spread_db: 10
  transmitters:
    - {position: [113, -71, 0], snr_db: 0}
    - {position: [-240, 40, 0], snr_db: 0}
