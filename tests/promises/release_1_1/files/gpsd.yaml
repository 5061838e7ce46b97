version: 1
frequency: 433.92 MHz
sites:
  - {name: car, gpsd: {host: 127.0.0.1, port: 2948}, heading: 0, array: {type: uca, elements: 5, radius: 0.28}}
