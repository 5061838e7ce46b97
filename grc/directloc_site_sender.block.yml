id: directloc_site_sender
label: Site Sender
category: '[directloc]'
flags: [python]

parameters:
- id: site
  label: Site
  dtype: string
  default: roof
- id: channels
  label: Channels
  dtype: int
  default: '5'
  hide: part
- id: address
  label: Centre
  dtype: string
  default: 127.0.0.1:5570
- id: keys
  label: Keys Folder
  dtype: dir_select
  default: ''
- id: gpsd
  label: gpsd
  dtype: string
  default: ''
  hide: ${ 'none' if gpsd else 'part' }
- id: sync
  label: Send
  dtype: enum
  default: none
  options: [none, time]
  option_labels: ['Covariances (sync: none)', 'Samples (sync: time)']
- id: scan
  label: Scan
  dtype: bool
  default: 'False'
  options: ['False', 'True']
  option_labels: ['No', 'Yes']
  hide: ${ 'none' if scan else 'part' }
- id: keep
  label: Keep (Hz)
  dtype: raw
  default: '[]'
  hide: ${ 'part' if scan else 'all' }
- id: skip
  label: Skip (Hz)
  dtype: raw
  default: '[]'
  hide: ${ 'part' if scan else 'all' }
- id: max_signals
  label: Most Signals
  dtype: int
  default: '64'
  hide: ${ 'part' if scan else 'all' }
- id: window
  label: Window (s)
  dtype: real
  default: '0.1'
- id: live
  label: Source
  dtype: enum
  default: 'True'
  options: ['True', 'False']
  option_labels: [Radio, Recording]
  hide: part
- id: remove_mean
  label: Remove Mean
  dtype: bool
  default: 'False'
  hide: ${ 'part' if sync == 'none' else 'all' }
- id: sample_rate
  label: Sample Rate (S/s)
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ channels }

asserts:
- ${ len(site) > 0 }
- ${ channels > 0 }
- ${ companion.require(not scan or sync == 'none', 'a scan sends covariances; set Send to those', block=grc_block) }
- ${ companion.is_scan_choice(keep, skip, max_signals, block=grc_block) }
- ${ 0.001 <= window <= 60 }
- ${ sample_rate >= 0 }

templates:
  # The first line generates no code. It lets the expressions above refer to their own block.
  imports: |-
    <% block = id._param.parent_block; block.block_namespace['grc_block'] = block %>\
    from gnuradio import directloc
    from gnuradio.directloc.blocks import companion
  make: |-
    <% from gnuradio.directloc.blocks.companion import file_code %>\
    directloc.site_sender(${site}, ${channels}, ${address}, sync='${sync}', window=${window}, live=${live}, remove_mean=${remove_mean}, sample_rate=${sample_rate}, keys=${file_code(keys)}, scan=${scan}, keep=${keep}, skip=${skip}, max_signals=${max_signals}, gpsd=${gpsd})

documentation: |-
  Runs at a mast, and sends that site's windows to a Site Receiver or to "directloc fuse".

  Site: give its name in the centre's scenario.

  Centre: give the centre's address as HOST:PORT.

  Keys Folder: give the folder that holds this site's .secret file from "directloc keys". Use keys at both ends or at neither. Without them, the link is neither authenticated nor encrypted.

  Send: covariances take a few kB/s, and need clocks that agree to about a tenth of a window, as NTP gives. Samples need GPS time in their rx_time tags, and a Channel Selector in front to keep the rate down.

  Scan: with Yes, it sends a covariance for each signal in the band, and a coarse spectrum. The stream needs an rx_freq tag. Keep, Skip and Most Signals are as in the Scanner.

  gpsd: for a site that moves, give the HOST or HOST:PORT of its gpsd. Each window then says where it was heard.

  Window: use the same length at every site. A window with a gap or a retune in it is not sent.

  Source: with Radio, the oldest windows are dropped if the link is too slow, and you get a warning. With Recording, the flowgraph waits, and nothing is lost.

  Sample Rate: leave it at 0 to read the rx_rate tag. Set it behind a stock decimator, which leaves that tag unchanged.

file_format: 1
