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
  Gives one covariance matrix for each window of samples, for the Locator block. Connect the channels in the scenario's order. R[i, j] is the mean of x_i conj(x_j), stored column by column.

  Overlap: the samples that a window shares with the next.
  Averaging: the weight of the past in an exponential average; 0 is none, and 0.9 remembers about ten windows.
  Remove Mean: subtracts each channel's mean over the window, which removes a receiver's DC spike.
  Sample Rate: 0 takes it from rx_rate tags. It is needed only to give each window its time.

  No window spans a retune (rx_freq) or a gap in time (rx_time). Put Align Sites in front if the radios do not start together.

file_format: 1
