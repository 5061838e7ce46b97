id: directloc_sigmf_sink
label: SigMF Recorder
category: '[directloc]'
flags: [python]

parameters:
- id: path
  label: File
  dtype: file_save
  default: recording
- id: channels
  label: Channels
  dtype: int
  default: '5'
  hide: part
- id: overwrite
  label: If It Exists
  dtype: enum
  default: 'False'
  options: ['False', 'True']
  option_labels: [Refuse, Overwrite]
- id: duration
  label: Duration (s)
  dtype: real
  default: '0'
  hide: ${ 'none' if duration else 'part' }
- id: sample_rate
  label: Sample Rate (S/s)
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }
- id: frequency
  label: Frequency (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if frequency else 'part' }
- id: scenario
  label: Scenario
  dtype: file_open
  default: ''
  hide: ${ 'none' if scenario else 'part' }
- id: site
  label: Site
  dtype: string
  default: ''
  hide: ${ 'none' if scenario else 'all' }

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ channels }

asserts:
- ${ len(path) > 0 }
- ${ channels > 0 }
- ${ duration >= 0 }
- ${ sample_rate >= 0 }
- ${ frequency >= 0 }
- ${ not scenario or companion.is_scenario(scenario, block=grc_block) }

templates:
  # The first line generates no code. It lets the expressions above refer to their own block.
  imports: |-
    <% block = id._param.parent_block; block.block_namespace['grc_block'] = block %>\
    from gnuradio import directloc
    from gnuradio.directloc.blocks import companion
  make: |-
    <% from gnuradio.directloc.blocks.companion import file_code %>\
    directloc.sigmf_sink(${path}, ${channels}, sample_rate=${sample_rate}, frequency=${frequency},
        duration=${duration}, overwrite=${overwrite}, scenario=${file_code(scenario)}, site=${site})

documentation: |-
  Records any source as FILE.sigmf-meta and FILE.sigmf-data, which "directloc locate" and the Recording Source read. Use one for each site.

  The first input's rx_time and rx_freq tags are stored at the start, and after each gap or retune, along with the number of samples lost. After a change of sample rate or a restart, the recording goes on in FILE-2.

  If It Exists: Overwrite replaces the old recording only when the first samples come.

  Duration: the block stops after this many seconds of samples. 0 means no limit.

  Sample Rate: leave it at 0 to read the rx_rate tag. Set it behind a stock decimator, which leaves that tag unchanged.

  Frequency: it is used only if the source sends no rx_freq tag.

  Scenario and Site: if you give them, the recording also holds the array's layout, heading and place.

file_format: 1
