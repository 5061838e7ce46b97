id: directloc_locator
label: Locator (DoA, TDoA, direction)
category: '[directloc]'
flags: [python]

parameters:
-   id: scenario
    label: Scenario
    dtype: file_open
-   id: method
    label: Method
    dtype: string
    default: ml
    options: [ml, rml, subspace, music, mvdr, music-like, mvdr-like]
-   id: sources
    label: Sources
    dtype: raw
    default: '1'
    options: ['1', '2', '3', "'auto'"]
    option_labels: ['1', '2', '3', auto]
-   id: coherent
    label: Coherent
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: ${ 'none' if coherent else 'part' }
-   id: snapshots
    label: Untagged Window (samples)
    dtype: int
    default: '0'
    hide: ${ 'none' if snapshots else 'part' }
-   id: bands
    label: Bands
    dtype: int
    default: '1'
    hide: ${ 'none' if bands != 1 else 'part' }
-   id: frequency
    label: Frequency (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if frequency else 'part' }
-   id: memory
    label: Memory (s)
    dtype: raw
    default: '0'
    options: ['0', '10', '60', "'all'"]
    option_labels: [One window, '10', '60', All]
    hide: ${ 'none' if memory else 'part' }
-   id: live
    label: Live
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
-   id: sync
    label: Sync
    category: More
    dtype: string
    default: ''
    options: ['', auto, time, none]
    option_labels: [As in the scenario, auto, time, none]
    hide: ${ 'none' if sync else 'part' }
-   id: loading
    label: MVDR Loading (share of power)
    category: More
    dtype: real
    default: '0'
    hide: ${ 'none' if loading else 'part' }

inputs:
-   domain: stream
    dtype: complex
    vlen: ${ bands * companion.channels(scenario, block=grc_block) ** 2 }
-   domain: message
    id: calibration
    optional: true
-   domain: message
    id: forget
    optional: true
    hide: ${ not memory }
-   domain: message
    id: pose
    optional: true

outputs:
-   domain: message
    id: fixes
-   domain: message
    id: surface
    optional: true
-   domain: message
    id: spectrum
    optional: true

asserts:
- ${ companion.can_locate(scenario, method, sources, coherent, sync, bands, has_memory=bool(memory), block=grc_block) }
- ${ bands == 1 or (bands > 1 and bands % 2 == 0) }
- ${ companion.is_memory(memory, block=grc_block) }
- ${ frequency >= 0 }
- ${ loading >= 0 }
- ${ snapshots >= 0 }

templates:
    # The first line generates no code. It lets the expressions above refer to their own block.
    imports: |-
        <% block = id._param.parent_block; block.block_namespace['grc_block'] = block %>\
        from gnuradio import directloc
        from gnuradio.directloc.blocks import companion
    make: |-
        <% from gnuradio.directloc.blocks.companion import file_code %>\
        directloc.locator(
            ${file_code(scenario)},
            method=${method},
            sources=${sources},
            coherent=${coherent},
            snapshots=${snapshots},
            bands=${bands},
            frequency=${frequency},
            live=${live},
            memory=${memory},
            sync=${sync},
            loading=${loading})
    callbacks:
    - set_method(${method})
    - set_sources(${sources})
    - set_coherent(${coherent})
    - set_frequency(${frequency})
    - set_loading(${loading})
    - set_memory(${memory})

documentation: |-
    Turns each covariance into a fix. Feed it from Covariance, Sub-band Covariance or Site Receiver. The Direct Locator is this block with the first stages built in, and its documentation explains the other settings.

    Untagged Window: vectors from a file have no tag that says how many samples went into each, so give that number here. The size of the ellipse depends on it.

    Bands: give the same number as in Sub-band Covariance, or 1 behind any other block.

    Memory: with 10, each fix rests on the last 10 seconds, and with All on everything so far. Use it for a transmitter that stands still. Any message on "forget" clears it, and so does a change of the settings.

    A site that moves takes its place from the route or the gpsd that the scenario names, and its Memory is All by default. You can send its place to "pose" instead, as a dictionary with time, and with lat and lon or east and north. It may also have site, alt and heading.

    If the sites behind a Site Receiver scan, this block gives a fix for each signal and the band's "spectrum", as the Scanner does.

file_format: 1
