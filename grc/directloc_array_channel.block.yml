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
  options: ['None', "'clean'", "'open'", "'rural'", "'suburb'", "'mixed'", "'city'"]
  option_labels: [As the scenario says, Clean, Open, Rural, Suburb, Mixed, City]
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
  multiplicity: ${ companion.transmitter_inputs(scenario, positions, block=grc_block) }

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ companion.channels(scenario, block=grc_block) }
- domain: message
  id: truth
  optional: true

asserts:
- ${ companion.name_ports('sources', block=grc_block) }
- ${ companion.can_simulate(scenario, positions, snr_db, block=grc_block) }
- ${ companion.can_simulate_field(scenario, sample_rate, channel_gain_error_db=channel_gain_error_db, channel_phase_error=channel_phase_error, coupling=coupling, echo_db=echo_db, blocked_share=blocked_share, walls=walls, change_every=change_every, change_every_samples=change_every_samples, block=grc_block) }
- ${ sample_rate >= 0 }
- ${ seed >= 0 }

templates:
  # The first line generates no code. It lets the expressions above refer to their own block.
  imports: |-
    <% block = id._param.parent_block; block.block_namespace['grc_block'] = block %>\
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
  Simulates what the scenario's sites hear. It has an input for each transmitter, and an output for each antenna. Feed each input a signal of power 1, such as a Noise Source with an amplitude of 1 and a seed of its own.

  Scenario: it needs a frequency. Its simulation section may give the transmitters and the receivers' faults. A site with a route drives along it once.

  Positions: [(100, 50)] puts one transmitter 100 m east and 50 m north, and a third number gives its height. For directions, give [azimuth] or [(azimuth, elevation)]. Leave it [] to use the scenario's transmitters. They can move while running, but their number cannot change.

  SNR: this is at one antenna. Give one figure for all transmitters, or a list with an entry for each. An entry may itself be a list by site. [] takes the scenario's, or else 10 dB.

  Site Phases: each site has a random gain and phase, and these degrees are added to those of the first sites. The fix should not move.

  Add Noise: choose No to leave the noise to Channel Model blocks. If each has a noise voltage of 1 and its own seed, and the sites' gains are not spread, the SNR is as given here.

  Sample Rate: with a rate here or in the scenario, each antenna hears the signal with its true delay, and the streams carry rx_rate and rx_time tags. Without one, delays are only phases.

  Environment: this adds the errors that are met outdoors. The echoes are weaker than the direct wave by 20 dB in Open, 10 dB in Rural and 3 dB in Suburb. In Mixed they are 0 to 25 dB weaker, and 15% of the paths are blocked. In City most paths are blocked, the long ones above all, and arrive by way of the walls around the transmitter. The SNR is that of such a path, and a clear one is 25 dB louder. All five also give each channel an error of 0.5 dB and 5 degrees, and a coupling of 0.4.

  The Field tab overrides single values of the environment, and None leaves a value as it is. The channel errors are one sigma. Coupling is the share of an antenna's voltage that appears in its neighbour. An Echo Level of -10 makes all echoes together 10 dB weaker than the direct wave, and (-25, 0) draws it from that range. Blocked Share is the chance that a path loses 20 dB of its direct wave, or 60 dB in City. Walls, such as [((0, 600), (900, 600))], reflect and block.

  Echoes and blocking are drawn anew when a transmitter moves, and also after Change Every, which in seconds needs a sample rate.

  To simulate one strong echo, wire the same source to two inputs. Or give a transmitter echo_of in the scenario, and it then has no input.

  Connect "truth" to the map to see where the transmitters really are.

file_format: 1
