# Three masts with a KrakenSDR each, and a computer beside each Kraken (docs/three-masts.md).
version: 1
frequency: 433.92 MHz
bandwidth: 25 kHz
sync: none                                 # Krakens share no clock
sites:
  - name: roof
    position: {lat: 48.1000, lon: 11.5000, alt: 540}
    heading: 12                            # of antenna 0, clockwise from true north
    heading_error: 1                       # how far off that may be, in degrees
    array: {type: uca, elements: 5, radius: 28 cm}
    kraken: {host: 127.0.0.1}              # as seen from that mast's own computer
  - name: barn
    position: {lat: 48.1005, lon: 11.5140, alt: 535}
    heading: 300
    heading_error: 1
    array: {type: uca, elements: 5, radius: 28 cm}
    kraken: {host: 127.0.0.1}
  - name: tower
    position: {lat: 48.1085, lon: 11.5065, alt: 560}
    heading: 175
    heading_error: 1
    array: {type: uca, elements: 5, radius: 28 cm}
    kraken: {host: 127.0.0.1}
simulation:                                # only for rehearsing without radios
  environment: open
  transmitters:
    - {position: {lat: 48.1035, lon: 11.5080, alt: 545}, snr_db: 15}
