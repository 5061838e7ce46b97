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
  multiplicity: ${ companion.channels(scenario, site) }

asserts:
- ${ companion.name_ports('sources') }
- ${ companion.can_play(scenario, recordings, site, speed, frequency, bandwidth, center_frequency, sample_rate, ignore_times) }

templates:
  imports: |-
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
  Plays recordings as the radios gave them, with an output for each antenna of the scenario. It reads all that 'directloc locate' reads: SigMF, raw complex64, .npy, I/Q WAV, Heimdall's .iqf and a File Meta Sink's files. Recordings with time stamps are lined up by them.

  Recordings: a file, a folder such as 'directloc record' and 'simulate' write, or a pattern such as run/*.wav. Part several with semicolons. A relative path starts from the flowgraph's folder.

  Site: empty for all sites. With a name, only that site's antennas are played, as for a Site Sender.

  Speed: 1 plays in real time, 2 twice as fast, and 0 as fast as the flowgraph takes the samples. Recordings with no sample rate play at 20000 samples a second. Gaps are not waited for. No Throttle is needed.

  Repeat: starts again at the end, with the recordings' own times.

  Frequency and Bandwidth: with both, only that channel is played. Radio's Frequency and Sample Rate serve recordings that do not state theirs. Ignore Times takes the recordings to start together.

  Tags: rx_time, rx_rate and rx_freq at the start and after each gap, retune or repeat. A site whose recording has stopped gives zeros, and the locator is told to leave it out.

file_format: 1
