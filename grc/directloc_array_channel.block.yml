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
- id: environment
  label: Environment
  dtype: enum
  default: 'None'
  options: ['None', "'clean'", "'open'", "'rural'", "'suburb'", "'mixed'"]
  option_labels: [As the scenario says, Clean, Open, Rural, Suburb, Mixed]
  hide: ${ 'part' if str(environment) == 'None' else 'none' }
- id: channel_gain_error_db
  label: Channel Gain Error (dB)
  category: Field
  dtype: raw
  default: 'None'
  hide: ${ 'part' if channel_gain_error_db is None else 'none' }
- id: channel_phase_error
  label: Channel Phase Error (degrees)
  category: Field
  dtype: raw
  default: 'None'
  hide: ${ 'part' if channel_phase_error is None else 'none' }
- id: coupling
  label: Coupling (0 to 1)
  category: Field
  dtype: raw
  default: 'None'
  hide: ${ 'part' if coupling is None else 'none' }
- id: echo_db
  label: Echo Level (dB)
  category: Field
  dtype: raw
  default: 'None'
  hide: ${ 'part' if echo_db is None else 'none' }
- id: blocked_share
  label: Blocked Share (0 to 1)
  category: Field
  dtype: raw
  default: 'None'
  hide: ${ 'part' if blocked_share is None else 'none' }
- id: walls
  label: Walls (m)
  category: Field
  dtype: raw
  default: 'None'
  hide: ${ 'part' if walls is None else 'none' }
- id: change_every
  label: Change Every (s)
  category: Field
  dtype: raw
  default: 'None'
  hide: ${ 'part' if change_every is None else 'none' }
- id: change_every_samples
  label: Change Every (samples)
  category: Field
  dtype: raw
  default: 'None'
  hide: ${ 'part' if change_every_samples is None else 'none' }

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
- ${ companion.name_ports('sources') }
- ${ companion.can_simulate(scenario, positions, snr_db) }
- ${ companion.can_simulate_field(scenario, sample_rate, channel_gain_error_db=channel_gain_error_db, channel_phase_error=channel_phase_error, coupling=coupling, echo_db=echo_db, blocked_share=blocked_share, walls=walls, change_every=change_every, change_every_samples=change_every_samples) }
- ${ sample_rate >= 0 }
- ${ seed >= 0 }

templates:
  imports: |-
    from gnuradio import directloc
    from gnuradio.directloc.blocks import companion
  make: |-
    <% from gnuradio.directloc.blocks.companion import file_code %>\
    directloc.array_channel(${file_code(scenario)}, positions=${positions}, snr_db=${snr_db}, site_phases=${site_phases}, noise=${noise}, sample_rate=${sample_rate}, seed=${seed}, environment=${environment}, channel_gain_error_db=${channel_gain_error_db}, channel_phase_error=${channel_phase_error}, coupling=${coupling}, echo_db=${echo_db}, blocked_share=${blocked_share}, walls=${walls}, change_every=${change_every}, change_every_samples=${change_every_samples})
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

  Environment: a preset of the errors met outdoors. All but Clean have channel errors of 0.5 dB and 5 degrees and a coupling of 0.15. Echoes are 20 dB (Open), 10 dB (Rural) or 3 dB (Suburb) below the direct wave; in Mixed they are 0 to 25 dB below it, and 15% of paths are blocked.

  The Field tab overrides the preset and the scenario, one value at a time; None leaves a value as it is. Channel errors are one sigma. Coupling is the share of an antenna's voltage that appears in its neighbour. Echo Level is of all echoes over the direct wave, as in -10, or a range to draw from, as in (-25, 0). Blocked Share is the chance that a path loses 20 dB of its direct wave. Walls, as in [((0, 600), (900, 600))], reflect and block.

  The arrays' errors never change. Echoes and blocking are new when a transmitter moves, and also after Change Every, which in seconds needs a sample rate.

  For coherent multipath, wire one source to two inputs, or give a transmitter `echo_of` in the scenario: it then has no input.

  The `truth` port gives the positions to the map, at the start and after each move.

file_format: 1
