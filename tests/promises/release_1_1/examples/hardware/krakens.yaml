# Three KrakenSDRs. Put in your own places, headings and radii.
version: 1
frequency: 433.92 MHz
sync: none                    # Krakens share no clock
sites:
  - name: roof
    kraken: {host: roof.invalid}    # for `directloc record` and `site`
    position: {lat: 48.1000, lon: 11.5000, alt: 540}
    heading: 0
    heading_error: 2
    array: {type: uca, elements: 5, radius: 28 cm}
  - name: mast
    kraken: {host: mast.invalid}
    position: {lat: 48.1005, lon: 11.5140, alt: 535}
    heading: 0
    heading_error: 2
    array: {type: uca, elements: 5, radius: 28 cm}
  - name: tower
    kraken: {host: tower.invalid}
    position: {lat: 48.1085, lon: 11.5065, alt: 560}
    heading: 0
    heading_error: 2
    array: {type: uca, elements: 5, radius: 28 cm}
