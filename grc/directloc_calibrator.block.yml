id: directloc_calibrator
label: Calibrator
category: '[directloc]'
flags: [python]

parameters:
- id: scenario
  label: Scenario
  dtype: file_open
- id: transmitter
  label: Transmitter's place
  dtype: string
  default: ''
- id: windows
  label: Windows
  dtype: int
  default: '4'
- id: at_start
  label: Measure at start
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: sites
  label: Sites
  dtype: string
  default: ''
  hide: ${ 'none' if sites else 'part' }
- id: path
  label: Save to
  dtype: file_save
  default: ''
  hide: ${ 'none' if path else 'part' }
- id: snapshots
  label: Snapshots if untagged
  dtype: int
  default: '0'
  hide: part
- id: bands
  label: Bands
  dtype: int
  default: '1'
  hide: part

inputs:
- domain: stream
  dtype: complex
  vlen: ${ max(bands, 1) * companion.channels(scenario) ** 2 }
- domain: message
  id: calibrate
  optional: true

outputs:
- domain: stream
  dtype: complex
  vlen: ${ max(bands, 1) * companion.channels(scenario) ** 2 }
  optional: true
- domain: message
  id: calibration
  optional: true

asserts:
- ${ companion.can_calibrate(scenario, transmitter, sites) }
- ${ windows > 0 }
- ${ bands > 0 }
- ${ snapshots >= 0 }

templates:
  imports: |-
    from gnuradio import directloc
    from gnuradio.directloc.blocks import companion
  make: |-
    <% from gnuradio.directloc.blocks.companion import file_code %>\
    directloc.calibrator(${file_code(scenario)}, ${transmitter}, windows=${windows}, at_start=${at_start}, sites=${sites}, path=${file_code(path)}, snapshots=${snapshots}, bands=${bands})
  callbacks:
  - set_transmitter(${transmitter})

documentation: |-
  Measures the gain and phase of each site's channels while the flowgraph runs. Put it between Covariance and Locator, and wire its calibration port to the Locator's.

  It measures at the start, and again at each message on calibrate, such as a QT GUI Msg Push Button's. Switch the calibration signal on first. The windows that it measures are not passed on.

  Transmitter: empty for a splitter or noise source. Otherwise the known transmitter's place: "east, north, up", or "lat=48.1, lon=11.5, alt=520", or "azimuth=30".

  Sites: names, parted by commas; empty for all.

  Save to: a calibration file in which the measured sites are renewed.

  A signal that is weak or not alone is refused in the log, and the site keeps its calibration. A site that has none is then left out of the fixes.

file_format: 1
