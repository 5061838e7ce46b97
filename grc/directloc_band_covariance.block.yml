id: directloc_band_covariance
label: Sub-band Covariance
category: '[directloc]'
flags: [python]

parameters:
- id: channels
  label: Channels of Each Site
  dtype: int_vector
  default: '[5, 5]'
- id: snapshots
  label: Window (samples)
  dtype: int
  default: '8192'
- id: bands
  label: Bands
  dtype: int
  default: '64'
- id: site_delays
  label: Site Delays (s)
  dtype: real_vector
  default: '[]'
  hide: part
- id: remove_offsets
  label: Remove Frequency Offsets
  dtype: bool
  default: 'True'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: part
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
  multiplicity: ${ sum(channels) }

outputs:
- domain: stream
  dtype: complex
  vlen: ${ bands * sum(channels) ** 2 }

asserts:
- ${ len(channels) > 0 and min(channels) >= 1 and sum(channels) <= 1024 }
- ${ bands % 2 == 0 and 2 <= bands <= min(snapshots, 4096) }
- ${ len(site_delays) in (0, len(channels)) }
- ${ 0 <= overlap < snapshots }
- ${ 0 <= averaging < 1 }
- ${ sample_rate >= 0 }

templates:
  imports: from gnuradio import directloc
  make: |-
    directloc.band_covariance(
        channels=${channels},
        snapshots=${snapshots},
        bands=${bands},
        site_delays=${site_delays},
        remove_offsets=${remove_offsets},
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
  For signals too wide for the Covariance block: gives one covariance matrix for each FFT sub-band of a window, so that the Locator can use the delays between sites. Set the same number of bands there. The sites must share a clock. Bands that a filter has emptied are all zeros.

  Site Delays: the time from the search area to each site. Its whole samples are taken out first, which sites more than a few samples apart need. The Direct Locator block fills it in from the scenario.
  Remove Frequency Offsets: measures how far each site's oscillator is from the others', from the signal in each window, removes that and reports it in the fix.
  Sample Rate: 0 takes it from rx_rate tags. With neither, there is no output.

  Overlap, Averaging and Remove Mean are as in the Covariance block.

file_format: 1
