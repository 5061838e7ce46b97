version: 1
frequency: 433.92 MHz
sample_rate: 240 kHz
origin: {lat: 48.1, lon: 11.5, alt: 520}
sites:
  - {name: roof, position: [-500, -400, 0], heading: 10, array: {type: uca, elements: 5, radius: 0.28}}
  - {name: tower, position: [500, -450, 0], heading: 315, array: {type: uca, elements: 5, radius: 0.28}}
  - {name: van, position: [0, 550, 0], heading: 200, array: {type: uca, elements: 5, radius: 0.28}}
search: {east: [-450, 450], north: [-400, 450], up: 0}
simulation:
  transmitters:
    - {position: [113, -71, 0], snr_db: 30, waveform: voice, frequency: 433.95 MHz, bandwidth: 10 kHz}
    - {position: [-240, 40, 0], snr_db: 30, waveform: chirp, frequency: 433.87 MHz, bandwidth: 20 kHz,
       sweep: 2 ms, start: 10 ms, duration: 50 ms, period: 200 ms}
