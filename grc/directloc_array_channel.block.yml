id: directloc_array_channel
label: Array Channel
category: '[directloc]'
flags: [python]

parameters:
- id: scenario
  label: Scenario
  dtype: file_open
- id: positions
  label: Positions (m or degrees)
  dtype: raw
  default: '[]'
- id: snr_db
  label: SNR (dB)
  dtype: raw
  default: '[]'
- id: site_phases
  label: Site Phases (degrees)
  dtype: raw
  default: '[]'
  hide: part
- id: noise
  label: Add Noise
  dtype: bool
  default: 'True'
  options: ['True', 'False']
  option_labels: ['Yes', 'No']
- id: sample_rate
  label: Sample Rate (S/s)
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }
- id: seed
  label: Seed
  dtype: int
  default: '0'
  hide: part

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ companion.transmitter_inputs(scenario, positions) }

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ companion.channels(scenario) }
- domain: message
  id: truth
  optional: true

asserts:
- ${ companion.can_simulate(scenario, positions, snr_db) }
- ${ sample_rate >= 0 }
- ${ seed >= 0 }

templates:
  imports: |-
    from gnuradio import directloc
    from gnuradio.directloc.blocks import companion
  make: |-
    <% from gnuradio.directloc.blocks.companion import file_code %>\
    directloc.array_channel(${file_code(scenario)}, positions=${positions}, snr_db=${snr_db}, site_phases=${site_phases}, noise=${noise}, sample_rate=${sample_rate}, seed=${seed})
  callbacks:
  - set_positions(${positions})
  - set_snr_db(${snr_db})
  - set_site_phases(${site_phases})

documentation: |-
  Simulates what the scenario's sites hear: one input for each transmitter, one output for each antenna, in the scenario's order. Each site gets an unknown gain and phase. Give the inputs a power of 1, as a Noise Source of amplitude 1 has, and each source its own seed.

  Scenario: needs a frequency. Its `simulation` section gives the transmitters and the receivers' faults.

  Positions: [(east, north), ...] or [(east, north, up), ...]; in direction finding [azimuth, ...] or [(azimuth, elevation), ...]. Leave it [] to use the scenario's transmitters. Their number cannot change while running.

  SNR: at one antenna. One figure, or a list with an entry for each transmitter; an entry may be a list by site. [] takes the scenario's, or 10 dB.

  Site Phases: added to the unknown phases of the first sites. The fix should not move.

  Add Noise: choose No to leave the noise to Channel Model blocks. With a noise voltage of 1, a seed each and no gain spread, the SNR is as given here.

  Sample Rate: with one, here or in the scenario, each antenna hears the signal with its true delay, and the streams carry rx_rate and rx_time tags. With none, delays are only phases.

  For coherent multipath, wire one source to two inputs, or give a transmitter `echo_of` in the scenario: it then has no input.

  The `truth` port gives the positions to the map, at the start and after each move.

file_format: 1
