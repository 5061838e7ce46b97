id: directloc_covariance
label: Covariance
category: '[directloc]'
flags: [python]

parameters:
- id: channels
  label: Channels
  dtype: int
  default: '5'
  hide: part
- id: snapshots
  label: Window (samples)
  dtype: int
  default: '4096'
- id: overlap
  label: Overlap (samples)
  dtype: int
  default: '0'
  hide: ${ 'none' if overlap else 'part' }
- id: averaging
  label: Averaging (0 to below 1)
  dtype: real
  default: '0'
  hide: ${ 'none' if averaging else 'part' }
- id: remove_mean
  label: Remove Mean
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
- id: sample_rate
  label: Sample Rate (S/s)
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ channels }

outputs:
- domain: stream
  dtype: complex
  vlen: ${ channels * channels }

asserts:
- ${ 1 <= channels <= 1024 }
- ${ 0 <= overlap < snapshots }
- ${ 0 <= averaging < 1 }
- ${ sample_rate >= 0 }

templates:
  imports: from gnuradio import directloc
  make: |-
    directloc.covariance(
        channels=${channels},
        snapshots=${snapshots},
        overlap=${overlap},
        averaging=${averaging},
        remove_mean=${remove_mean},
        sample_rate=${sample_rate})
  callbacks:
  - set_window(${snapshots}, ${overlap})
  - set_averaging(${averaging})
  - set_remove_mean(${remove_mean})
  - set_sample_rate(${sample_rate})

documentation: |-
  Sums each window of samples into one covariance matrix, for the Locator. Connect the antennas in the scenario's order.

  Window: this many samples go into each matrix, and so into each fix.

  Overlap: each window shares this many samples with the next, so that fixes come more often.

  Averaging: with 0.9, each matrix is nine tenths the one before and one tenth new, so it remembers about ten windows. 0 turns this off.

  Remove Mean: with Yes, each channel's mean over the window is subtracted, which removes a receiver's DC spike.

  Sample Rate: leave it at 0 to read the rx_rate tags. It is needed only to give each window its time.

  No window spans a retune or a gap in time. Put Align Sites in front if the radios do not start together.

file_format: 1
