# Six transmitters in one band, for `directloc simulate` and `directloc locate --scan`.
version: 1
frequency: 433.92 MHz
sample_rate: 2.4 MHz
origin: {lat: 48.1, lon: 11.5, alt: 520}
sites:
  - {name: roof, position: [-500, -480, 12], heading: 90, array: {type: uca, elements: 5, radius: 0.28}}
  - {name: mast, position: [520, -500, 20], heading: 0, array: {type: uca, elements: 5, radius: 0.28}}
  - {name: tower, position: [480, 510, 30], heading: 225, array: {type: uca, elements: 5, radius: 0.28}}
  - {name: van, position: [-510, 460, 2], heading: 140, array: {type: uca, elements: 5, radius: 0.28}}
search: {east: [-450, 450], north: [-450, 450], up: 0}
simulation:
  gain_spread_db: 10
  clock_offsets: [0, 3 ms, 1 ms, 5 ms]     # as clocks that are set over a network
  frequency_offsets: [0, 300, -400, 150]
  transmitters:
    - {position: [113, -71], waveform: voice, frequency: 434.2 MHz, snr_db: 55}
    - {position: [-240, 40], waveform: voice, frequency: 434.25 MHz, snr_db: 8}
    - {position: [300, 220], waveform: carrier, frequency: 433.5 MHz, snr_db: 10}
    - {position: [-120, -300], waveform: burst, frequency: 433.85 MHz, snr_db: 15,
       start: 30 ms, duration: 8 ms, period: 250 ms}
    - {position: [-60, 330], waveform: burst, frequency: 434.65 MHz, snr_db: 12,
       start: 85 ms, duration: 20 ms, period: 400 ms}
    - {position: [340, -200], waveform: chirp, frequency: 433.175 MHz, snr_db: 5}
