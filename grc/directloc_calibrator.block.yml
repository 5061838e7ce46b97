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
  vlen: ${ max(bands, 1) * companion.channels(scenario, block=grc_block) ** 2 }
- domain: message
  id: calibrate
  optional: true

outputs:
- domain: stream
  dtype: complex
  vlen: ${ max(bands, 1) * companion.channels(scenario, block=grc_block) ** 2 }
  optional: true
- domain: message
  id: calibration
  optional: true

asserts:
- ${ companion.can_calibrate(scenario, transmitter, sites, block=grc_block) }
- ${ windows > 0 }
- ${ bands > 0 }
- ${ snapshots >= 0 }

templates:
  # The first line generates no code. It lets the expressions above refer to their own block.
  imports: |-
    <% block = id._param.parent_block; block.block_namespace['grc_block'] = block %>\
    from gnuradio import directloc
    from gnuradio.directloc.blocks import companion
  make: |-
    <% from gnuradio.directloc.blocks.companion import file_code %>\
    directloc.calibrator(${file_code(scenario)}, ${transmitter}, windows=${windows}, at_start=${at_start}, sites=${sites}, path=${file_code(path)}, snapshots=${snapshots}, bands=${bands})
  callbacks:
  - set_transmitter(${transmitter})

documentation: |-
  Measures the gain and phase of each site's channels while the flowgraph runs. Put it between Covariance and Locator, and wire its "calibration" port to the Locator's.

  It measures at the start, and again at each message on "calibrate", such as one from a QT GUI Msg Push Button. Switch the calibration signal on first.

  Transmitter's place: leave it empty for a splitter or a noise source. For a known transmitter, give metres east, north and up as "120, -80, 2", or else "lat=48.1, lon=11.5, alt=520" or "azimuth=30".

  Windows: one measurement takes this many, and they are not passed on.

  Sites: give names separated by commas, or leave it empty for all.

  Save to: the measured sites are renewed in this calibration file.

  Snapshots if untagged and Bands are as in the Locator.

  If the signal is weak or not alone, the log says so and the site keeps its old calibration. A site that has none is then left out of the fixes.

file_format: 1
