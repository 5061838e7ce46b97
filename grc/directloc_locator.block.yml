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
    vlen: ${ bands * companion.channels(scenario) ** 2 }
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
- ${ companion.can_locate(scenario, method, sources, coherent, sync, bands) }
- ${ bands == 1 or (bands > 1 and bands % 2 == 0) }
- ${ companion.is_memory(memory) }
- ${ frequency >= 0 }
- ${ loading >= 0 }
- ${ snapshots >= 0 }

templates:
    imports: |-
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
    Turns each covariance vector into a fix. Feed it from Covariance, Sub-band Covariance or Site Receiver. Direct Locator is this block with the first stages built in, and its documentation explains the settings that they share.

    Untagged Window: the number of samples behind each matrix, if the vectors carry no "snapshots" tag, as those from a file do not. The size of the ellipse depends on it.

    Behind a Site Receiver whose sites scan, it gives a fix for each signal, and the band's spectrum, as Scanner does.

    Bands: the number of matrices in a vector, as set in Sub-band Covariance.

    Memory: each fix rests on this many seconds of the past, or on all of it. Use it for a transmitter that stands still. Any message on "forget" clears it, as does a change of the estimator's settings.

    A site that moves follows its route or its gpsd, and Memory is then all by default. Dictionaries on "pose" take their place: time, lat and lon (or east and north), and perhaps site, alt and heading.

file_format: 1
