id: directloc_direct_locator
label: Direct Locator (DoA, TDoA, direction)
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
    label: Window (samples)
    dtype: int
    default: '4096'
-   id: bands
    label: Bands
    dtype: raw
    default: '1'
    options: ['1', '64', "'auto'"]
    option_labels: ['1', '64', auto]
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
-   id: sample_rate
    label: Sample Rate (S/s)
    category: More
    dtype: real
    default: '0'
    hide: ${ 'none' if sample_rate else 'part' }
-   id: overlap
    label: Overlap (samples)
    category: More
    dtype: int
    default: '0'
    hide: ${ 'none' if overlap else 'part' }
-   id: averaging
    label: Averaging (0 to below 1)
    category: More
    dtype: real
    default: '0'
    hide: ${ 'none' if averaging else 'part' }
-   id: remove_mean
    label: Remove Mean
    category: More
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']
    hide: part

inputs:
-   domain: stream
    dtype: complex
    multiplicity: ${ companion.channels(scenario, block=grc_block) }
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

asserts:
- ${ companion.name_ports('sinks', block=grc_block) }
- ${ companion.can_locate(scenario, method, sources, coherent, sync, bands, has_memory=bool(memory), block=grc_block) }
- ${ bands in (1, 'auto') or (isinstance(bands, int) and bands > 1 and bands % 2 == 0) }
- ${ companion.is_memory(memory, block=grc_block) }
- ${ frequency >= 0 }
- ${ loading >= 0 }
- ${ 0 <= overlap < snapshots }
- ${ 0 <= averaging < 1 }
- ${ sample_rate >= 0 }

templates:
    # The first line generates no code. It lets the expressions above refer to their own block.
    imports: |-
        <% block = id._param.parent_block; block.block_namespace['grc_block'] = block %>\
        from gnuradio import directloc
        from gnuradio.directloc.blocks import companion
    make: |-
        <% from gnuradio.directloc.blocks.companion import file_code %>\
        directloc.direct_locator(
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
            loading=${loading},
            sample_rate=${sample_rate},
            overlap=${overlap},
            averaging=${averaging},
            remove_mean=${remove_mean})
    callbacks:
    - set_method(${method})
    - set_sources(${sources})
    - set_coherent(${coherent})
    - set_frequency(${frequency})
    - set_loading(${loading})
    - set_memory(${memory})
    - set_window(${snapshots}, ${overlap})
    - set_averaging(${averaging})
    - set_remove_mean(${remove_mean})

documentation: |-
    Locates transmitters from the antennas' samples. It lines the sites up by their time tags, cuts the streams into windows, and publishes a fix for each window on "fixes". Connect "surface" to a map to shade it by how well each place fits.

    Scenario: this file describes the sites, and "directloc init" writes one to start from. The block gets an input for each antenna in it. A relative path starts from the flowgraph's folder.

    Method: keep ml, which is the most accurate and suits every case. The others are those of Adler and Wax's paper.

    Sources: give the number of transmitters to find, or auto to count them in each window.

    Coherent: choose Yes if the sources carry the same signal, as a transmitter and its echo do.

    Window: each fix rests on this many samples. Four times as many halve the error that noise causes.

    Bands: a number above 1 splits a wide signal into sub-bands, so that the delays between the sites help too. This needs the method ml, a common clock and a sample rate, and single antennas cannot do without it. Auto chooses for you, and needs the Sample Rate here or in the scenario.

    Frequency and Sample Rate: leave them at 0 to read the rx_freq and rx_rate tags, or else the scenario.

    Memory: with 10, each fix rests on the last 10 seconds, and with All on everything so far. Use it for a transmitter that stands still. Any message on "forget" clears it, and so does a change of the settings.

    Live: choose Yes behind radios. If the computer is too slow, the block then skips to the newest window, and logs how many it skipped. With No, it never skips.

    Sync: choose time if the sites share a clock, and none if they do not. Auto decides in each window.

    MVDR Loading: with 0.01, the MVDR methods add 1% of the mean power to the covariance's diagonal, which steadies them in short windows.

    Overlap, Averaging and Remove Mean are as in the Covariance block.

    All settings but Scenario, Bands, Live, Sync and Sample Rate can change while it runs. A change that cannot work is logged, and the old setting stays. A Calibrator can send new gains to "calibration".

    A site that moves takes its place from the route or the gpsd that the scenario names, and its Memory is All by default. You can send its place to "pose" instead, as a dictionary with time, and with lat and lon or east and north. It may also have site, alt and heading.

file_format: 1
