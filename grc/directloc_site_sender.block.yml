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
- id: sync
  label: Send
  dtype: enum
  default: none
  options: [none, time]
  option_labels: ['Covariances (sync: none)', 'Samples (sync: time)']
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
- ${ 0.001 <= window <= 60 }
- ${ sample_rate >= 0 }

templates:
  imports: |-
    from gnuradio import directloc
    from gnuradio.directloc.blocks import companion
  make: |-
    <% from gnuradio.directloc.blocks.companion import file_code %>\
    directloc.site_sender(${site}, ${channels}, ${address}, sync='${sync}', window=${window}, live=${live}, remove_mean=${remove_mean}, sample_rate=${sample_rate}, keys=${file_code(keys)})

documentation: |-
  Sends one site's windows to a Site Receiver or 'directloc fuse', over ZeroMQ.

  Site: its name in the centre's scenario. Centre: HOST:PORT.

  Keys Folder: holds this site's .secret file from 'directloc keys'. Set it here and at the centre, or at neither. Without keys the link is neither authenticated nor encrypted.

  Send: covariances take a few kB/s, and need clocks good to about a tenth of a window (NTP). Samples need a common clock (GPS) and rx_time tags; put a Channel Selector in front.

  Window: the same at every site. Windows begin at whole multiples of it on the radio's clock, and one with a gap or a retune in it is not sent.

  Source: from a radio, the oldest windows are dropped when the link is too slow, with a warning. From a recording the flowgraph waits, and nothing is lost.

  Sample Rate: 0 reads the rx_rate tag. Set it behind a stock decimator, which leaves that tag unchanged.

file_format: 1
