id: directloc_cot_sink
label: CoT Sink (TAK)
category: '[directloc]'
flags: [python]

parameters:
-   id: address
    label: UDP Address (host:port)
    dtype: string
    default: ''
-   id: marker_name
    label: Marker Name
    dtype: string
    default: directloc
-   id: stale
    label: Stale After (s)
    dtype: real
    default: '60'

inputs:
-   domain: message
    id: fixes

asserts:
- ${ companion.require(address.rpartition(':')[2].isdigit() and ':' in address, 'give the address at which TAK listens, as HOST:PORT', block=grc_block) }
- ${ stale > 0 }

templates:
    # The first line generates no code. It lets the expressions above refer to their own block.
    imports: |-
        <% block = id._param.parent_block; block.block_namespace['grc_block'] = block %>\
        from gnuradio import directloc
        from gnuradio.directloc.blocks import companion
    make: directloc.cot_sink(${address}, name=${marker_name}, stale=${stale})

documentation: |-
    Sends each source of each fix as a Cursor-on-Target event, which TAK shows as a marker with its 95% ellipse. The scenario must have latitude and longitude.

    UDP Address: give the address at which TAK listens. There is no default, so that positions go nowhere unasked. Events are neither encrypted nor signed.

    Marker Name: markers are called by this name and a number. Behind a Tracker the number is the track's id; otherwise it is the source's rank, strongest first. Give each system on a network its own name.

    Stale After: TAK keeps a marker for this long if it is not renewed.

file_format: 1
