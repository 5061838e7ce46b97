id: directloc_web_sink
label: Web Map Sink
category: '[directloc]'
flags: [python]

parameters:
-   id: scenario
    label: Scenario
    dtype: file_open
-   id: address
    label: Address ([host:]port)
    dtype: string
    default: '8080'
-   id: tiles
    label: Streets
    dtype: string
    default: ''
    hide: ${ 'none' if tiles else 'part' }
-   id: tile_credit
    label: Streets' Credit
    dtype: string
    default: ''
    hide: part

inputs:
-   domain: message
    id: fixes
-   domain: message
    id: surface
    optional: true
-   domain: message
    id: spectrum
    optional: true

asserts:
- ${ companion.is_scenario(scenario, block=grc_block) }
- ${ companion.require(address.rpartition(':')[2].isdigit(), 'give the address as PORT or HOST:PORT', block=grc_block) }

templates:
    # The first line generates no code. It lets the expressions above refer to their own block.
    imports: |-
        <% block = id._param.parent_block; block.block_namespace['grc_block'] = block %>\
        from gnuradio import directloc
        from gnuradio.directloc.blocks import companion
    make: |-
        <% from gnuradio.directloc.blocks.companion import file_code %>\
        directloc.web_sink(${file_code(scenario)}, ${address}, tiles=${tiles}, tile_credit=${tile_credit})

documentation: |-
    Serves the fixes on a map in a browser, for as long as the flowgraph runs. It needs no screen. The console shows the address to open.

    Address: a port alone serves this computer only, as at http://127.0.0.1:8080/. With 0.0.0.0:8080 a phone on the network can open it, using the token in the address that the console shows.

    Streets: an MBTiles file of PNG or JPEG tiles, osm for OpenStreetMap, or an address such as https://HOST/{z}/{x}/{y}.png. A tile server learns where you look. Left empty, the map has a grid and a scale.

    Streets' Credit: the words that the tiles' licence asks you to show.

    Connect surface to see the evidence under the fixes, and spectrum to see a scanned band.

file_format: 1
