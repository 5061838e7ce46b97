# One ring on a car, in a town with echoes and blocked streets (docs/kraken-in-a-car.md).
version: 1
frequency: 433.92 MHz
sample_rate: 2 kHz                         # of the simulation, which keeps its files small
sites:
  - name: car
    route: car_route.csv                   # on a real drive, gpsd: {} or a phone's GPX
    heading: 0                             # antenna 0 points to the front
    heading_error: 3                       # the simulator turns the array by about this much
    array: {type: uca, elements: 5, radius: 0.25}
simulation:
  environment: suburb
  blocked_share: 0.4
  transmitters:
    - position: {lat: 48.1045, lon: 11.5062}
      snr_db: 15
