id: directloc_channel_selector
label: Channel Selector
category: '[directloc]'
flags: [python]

parameters:
- id: channels
  label: Channels
  dtype: int
  default: '5'
  hide: part
- id: sample_rate
  label: Input Rate (S/s)
  dtype: real
  default: samp_rate
- id: decimation
  label: Decimation
  dtype: int
  default: '48'
- id: frequency
  label: Frequency (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if frequency else 'part' }
- id: offset
  label: Offset (Hz)
  dtype: real
  default: samp_rate / 8
  hide: ${ 'all' if frequency else 'none' }
- id: bandwidth
  label: Bandwidth (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if bandwidth else 'part' }
- id: center_frequency
  label: Radio's Frequency (Hz)
  dtype: real
  default: '0'
  hide: ${ 'none' if center_frequency else 'part' }

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ channels }

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ channels }

asserts:
- ${ channels > 0 }
- ${ decimation > 0 }
- ${ 0 <= bandwidth * decimation <= sample_rate }
- ${ frequency > 0 or abs(offset) + bandwidth / 2 <= sample_rate / 2 }
- ${ frequency >= 0 and center_frequency >= 0 }

templates:
  imports: from gnuradio import directloc
  make: >-
    directloc.channel_selector(${channels}, ${sample_rate}, ${decimation},
    frequency=${frequency}, offset=0 if ${frequency} else ${offset},
    bandwidth=${bandwidth}, center_frequency=${center_frequency})
  callbacks:
  - set_frequency(${frequency})
  - set_offset(${offset})
  - set_center_frequency(${center_frequency})

documentation: |-
  Picks one signal out of a busy band. It tunes, filters and decimates all streams alike, so the phases between them survive a retune. Tune the radio a little aside, so that its DC spike falls outside the channel.

  Frequency: this is the channel that you want, and the block stays on it when the radio retunes. If you leave it at 0, give the channel as an Offset from the radio's frequency instead. Both can change while running.

  Bandwidth: this is the width between the -6 dB points. It may be at most 80% of the output rate, which is what 0 gives. The middle three quarters are flat, and everything beyond 0.625 bandwidths from the middle is 60 dB down.

  Radio's Frequency: give it only if the source sends no rx_freq tag. If you have neither, the scenario's frequency must be that of the channel.

  The outputs get new rx_freq, rx_rate, rx_time and oversampling tags, which allow for the filter and its delay. Other tags pass through.

file_format: 1
