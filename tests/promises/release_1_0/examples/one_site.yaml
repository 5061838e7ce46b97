# One ring of five antennas, such as a KrakenSDR's, as a direction finder.
version: 1
frequency: 433.92 MHz
sites:
  - name: roof
    position: [0, 0, 0]
    heading: 20                            # of antenna 0, clockwise from north
    array: {type: uca, elements: 5, radius: 0.28}
search:
  azimuth: [0, 360]
simulation:
  transmitters:
    - {azimuth: 65, snr_db: -5}
