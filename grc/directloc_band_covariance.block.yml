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
  Takes the place of the Covariance block for a wide signal. It splits each window into sub-bands and gives a matrix for each, so that the Locator can use the delays between the sites. The sites must share a clock.

  Bands: this must be even, and the Locator needs the same number. A band that a filter has emptied comes out as zeros.

  Site Delays: these are the seconds that a wave takes from the search area to each site. Give them if they differ by more than a few samples. The Direct Locator works them out for you.

  Remove Frequency Offsets: with Yes, the block measures how far the sites' oscillators are apart, removes that, and reports it in the fix.

  Sample Rate: leave it at 0 to read the rx_rate tags. If there is no rate at all, there is no output.

  Overlap, Averaging and Remove Mean are as in the Covariance block.

file_format: 1
