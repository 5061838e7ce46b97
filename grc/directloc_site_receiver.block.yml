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
  vlen: ${ companion.channels(scenario, block=grc_block) ** 2 if sync == 'none' else 1 }
  multiplicity: ${ 1 if sync == 'none' else companion.channels(scenario, block=grc_block) }

asserts:
- ${ sync == 'none' or companion.name_ports('sources', block=grc_block) }
- ${ companion.is_scenario(scenario, block=grc_block) }
- ${ 0 < wait <= 600 }
- ${ 0 <= window <= 600 }

templates:
  # The first line generates no code. It lets the expressions above refer to their own block.
  imports: |-
    <% block = id._param.parent_block; block.block_namespace['grc_block'] = block %>\
    from gnuradio import directloc
    from gnuradio.directloc.blocks import companion
  make: |-
    <% from gnuradio.directloc.blocks.companion import file_code %>\
    directloc.site_receiver(${file_code(scenario)}, ${address}, sync='${sync}', wait=${wait}, window=${window}, keys=${file_code(keys)})

documentation: |-
  Runs at the centre. It listens to every Site Sender and "directloc site", and puts out their windows of the same moment together.

  Listen On: the default can be reached only from this computer, or through an SSH tunnel. 0.0.0.0:5570 opens it to the network.

  Keys Folder: give the folder that "directloc keys" made. The link is then encrypted, and a site is heard only if it has its own key. If you leave this empty, whoever reaches the port can pose as a site.

  Sites Send: covariances come out as one vector for each window, for a Locator. Samples come out on a port for each antenna, for a Direct Locator.

  Wait: after one site's window has come, the others have this long to send theirs. A site that misses it is left out of that fix, and comes back by itself. The sites' clocks must also agree to within this time, or else the largest group that agrees is followed. A window that its link held up for 3 s longer than this is dropped.

  Window: the sites' covariances are joined into windows of this length. With 0, each is passed on as it is.

file_format: 1
