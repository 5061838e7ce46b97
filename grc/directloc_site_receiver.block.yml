id: directloc_site_receiver
label: Site Receiver
category: '[directloc]'
flags: [python, throttle]

parameters:
- id: scenario
  label: Scenario
  dtype: file_open
  default: ''
- id: address
  label: Listen On
  dtype: string
  default: 127.0.0.1:5570
- id: keys
  label: Keys Folder
  dtype: dir_select
  default: ''
- id: sync
  label: Sites Send
  dtype: enum
  default: none
  options: [none, time]
  option_labels: ['Covariances (sync: none)', 'Samples (sync: time)']
- id: wait
  label: Wait (s)
  dtype: real
  default: '2'
- id: window
  label: Window (s)
  dtype: real
  default: '0'
  hide: ${ 'part' if sync == 'none' else 'all' }

outputs:
- domain: stream
  dtype: complex
  vlen: ${ companion.channels(scenario) ** 2 if sync == 'none' else 1 }
  multiplicity: ${ 1 if sync == 'none' else companion.channels(scenario) }

asserts:
- ${ sync == 'none' or companion.name_ports('sources') }
- ${ companion.is_scenario(scenario) }
- ${ 0 < wait <= 600 }
- ${ 0 <= window <= 600 }

templates:
  imports: |-
    from gnuradio import directloc
    from gnuradio.directloc.blocks import companion
  make: |-
    <% from gnuradio.directloc.blocks.companion import file_code %>\
    directloc.site_receiver(${file_code(scenario)}, ${address}, sync='${sync}', wait=${wait}, window=${window}, keys=${file_code(keys)})

documentation: |-
  Listens to every Site Sender and 'directloc site', and puts out their windows of the same time together.

  Sites Send: covariances come out as one vector a window, for a Locator. Samples come out aligned, one port a channel, for a Direct Locator.

  Listen On: HOST:PORT. The default is reached only from this computer, as through an SSH tunnel. 0.0.0.0:5570 opens it to the network.

  Keys Folder: the one that 'directloc keys' made. The link is then encrypted, and only sites that show their own key are heard. If it is empty, whoever reaches the port can pose as a site.

  Wait: how long after the first site's window the others may come. A site that misses it is zeros in that window, with the reason in the 'absent' tag and in the fix. It comes back by itself. The largest group of sites whose clocks agree within this time is followed, and a window that was held up on its link for 3 s more than this is dropped.

  Window: joins the sites' covariances into windows this long. At 0 each of theirs is passed on.

file_format: 1
