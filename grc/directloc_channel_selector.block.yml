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
  Picks one channel out of a busy band: tunes, filters and decimates all streams alike. Retuning leaves the phases between them as they were.

  Frequency: the wanted channel, which is followed when the radio retunes. At 0, Offset gives the channel as its distance from the radio's frequency. Tune the radio aside, so that its DC spike falls outside the channel.

  Bandwidth: between the -6 dB points; at most 80% of the output rate, which 0 gives. The middle three quarters are flat, and all beyond 0.625 bandwidths from the middle is 60 dB down.

  Radio's Frequency: needed only if the source does not tag rx_freq. With neither, the scenario's frequency must be the channel's.

  The outputs are tagged with their own rx_freq, rx_rate, rx_time and oversampling, so the locator steers at the channel's frequency and counts only independent snapshots.

file_format: 1
