# Two antennas on one radio. A pair cannot tell front from back, so only the front is searched.
version: 1
frequency: 433.92 MHz
sites:
  - name: pair
    position: [0, 0, 0]
    heading: 0                # broadside; channel 0 is the left antenna
    array: {type: ula, elements: 2, spacing: 32 cm}
search:
  azimuth: [-80, 80]
