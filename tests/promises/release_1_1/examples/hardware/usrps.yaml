# Three four-channel USRPs on GPS clocks. Put in your own places, headings and radii.
version: 1
frequency: 433.92 MHz
sync: time
sites:
  - name: roof
    position: {lat: 48.1000, lon: 11.5000, alt: 540}
    heading: 0
    heading_error: 2
    array: {type: uca, elements: 4, radius: 22 cm}
    clock_error: 10 ns
  - name: mast
    position: {lat: 48.1005, lon: 11.5140, alt: 535}
    heading: 0
    heading_error: 2
    array: {type: uca, elements: 4, radius: 22 cm}
    clock_error: 10 ns
  - name: tower
    position: {lat: 48.1085, lon: 11.5065, alt: 560}
    heading: 0
    heading_error: 2
    array: {type: uca, elements: 4, radius: 22 cm}
    clock_error: 10 ns
