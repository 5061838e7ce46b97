id: directloc_recording_source
label: Recording Source
category: '[directloc]'
flags: [python, throttle]

parameters:
- id: scenario
  label: Scenario
  dtype: file_open
- id: recordings
  label: Recordings
  dtype: file_open
- id: site
  label: Site
  dtype: string
  default: ''
  hide: ${ 'none' if site else 'part' }
- id: speed
  label: Speed (1 is real time)
  dtype: real
  default: '1'
- id: repeat
  label: Repeat
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
- id: frequency
  label: Frequency (Hz)
  category: Tuning
  dtype: real
  default: '0'
  hide: ${ 'none' if frequency else 'part' }
- id: bandwidth
  label: Bandwidth (Hz)
  category: Tuning
  dtype: real
  default: '0'
  hide: ${ 'none' if bandwidth else 'part' }
- id: center_frequency
  label: Radio's Frequency (Hz)
  category: Tuning
  dtype: real
  default: '0'
  hide: ${ 'none' if center_frequency else 'part' }
- id: sample_rate
  label: Sample Rate (S/s)
  category: Tuning
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }
- id: ignore_times
  label: Ignore Times
  category: Tuning
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if ignore_times else 'part' }

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ companion.channels(scenario, site, block=grc_block) }

asserts:
- ${ companion.name_ports('sources', block=grc_block) }
- ${ companion.can_play(scenario, recordings, site, speed, frequency, bandwidth, center_frequency, sample_rate, ignore_times, block=grc_block) }

templates:
  # The first line generates no code. It lets the expressions above refer to their own block.
  imports: |-
    <% block = id._param.parent_block; block.block_namespace['grc_block'] = block %>\
    from gnuradio import directloc
    from gnuradio.directloc.blocks import companion
  make: |-
    <% from gnuradio.directloc.blocks.companion import file_code, files_code %>\
    directloc.recording_source(
        ${file_code(scenario)},
        ${files_code(recordings)},
        site=${site},
        speed=${speed},
        repeat=${repeat},
        frequency=${frequency},
        bandwidth=${bandwidth},
        center_frequency=${center_frequency},
        sample_rate=${sample_rate},
        ignore_times=${ignore_times})
  callbacks:
  - set_speed(${speed})
  - set_repeat(${repeat})

documentation: |-
  Plays recordings as the radios gave them, with an output for each antenna of the scenario. It reads SigMF, raw complex64, .npy, I/Q WAV, Heimdall's .iqf and a File Meta Sink's files, and lines them up by their time stamps.

  Recordings: give a file, a folder such as "directloc record" writes, or a pattern such as samples/*.wav. Separate several with semicolons. A relative path starts from the flowgraph's folder.

  Site: leave it empty to play all sites. With a name, only that site's antennas are played, as a Site Sender needs them.

  Speed: 1 plays in real time, 2 twice as fast, and 0 as fast as the flowgraph can go. You need no Throttle. Gaps are not waited for, and recordings with no sample rate play at 20000 samples a second.

  Repeat: with Yes, it starts again at the end, with the recordings' own times.

  Frequency and Bandwidth: if you give both, only that channel is played.

  Radio's Frequency and Sample Rate: give these for recordings that do not state their own.

  Ignore Times: with Yes, the recordings are taken to start together.

  The streams get rx_time, rx_rate and rx_freq tags at the start, and after each gap, retune or repeat. A site whose recording has stopped gives zeros, and the locator leaves it out.

file_format: 1
