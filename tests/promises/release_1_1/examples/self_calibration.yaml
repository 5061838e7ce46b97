# Four rings that are not quite as described, for trying `directloc calibrate` (docs/calibration.md).
version: 1
frequency: 433.92 MHz
sample_rate: 10 kHz
sync: none
sites:
  - name: roof
    position: [-2500, -2400, 0]
    heading: 90
    heading_error: 2                       # the simulator turns the array by about this much
    array: {type: uca, elements: 5, radius: 0.25}
  - name: mast
    position: [2600, -2500, 0]
    heading: 0
    heading_error: 2
    array: {type: uca, elements: 5, radius: 0.25}
  - name: tower
    position: [2400, 2500, 0]
    heading: 225
    heading_error: 2
    array: {type: uca, elements: 5, radius: 0.25}
  - name: van
    position: [-2500, 2300, 0]
    heading: 140
    heading_error: 2
    array: {type: uca, elements: 5, radius: 0.25}
search:
  east: [-2000, 2000]
  north: [-2000, 2000]
  up: 0
simulation:
  environment: open                        # unequal channels, and coupling between the antennas
  echo_db: -30
  snr_range_db: [8, 28]
