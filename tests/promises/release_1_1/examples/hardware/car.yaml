# One KrakenSDR and a GPS receiver on a car. Put in your own frequency, district and radius.
version: 1
frequency: 433.92 MHz
bandwidth: 12.5 kHz
origin: {lat: 48.1, lon: 11.5}      # anywhere in the district
sites:
  - name: car
    gpsd: {host: 127.0.0.1, port: 2947}
    kraken: {host: 127.0.0.1}
    array: {type: uca, elements: 5, radius: 25 cm}
