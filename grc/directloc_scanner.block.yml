id: directloc_scanner
label: Scanner
category: '[directloc]'
flags: [python]

parameters:
-   id: scenario
    label: Scenario
    dtype: file_open
-   id: window
    label: Window (s)
    dtype: real
    default: '0.1'
-   id: keep
    label: Keep (Hz)
    dtype: raw
    default: '[]'
    hide: ${ 'none' if keep else 'part' }
-   id: skip
    label: Skip (Hz)
    dtype: raw
    default: '[]'
    hide: ${ 'none' if skip else 'part' }
-   id: max_signals
    label: Most Signals
    dtype: int
    default: '64'
    hide: part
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
-   id: memory
    label: Memory (s)
    dtype: raw
    default: '0'
    options: ['0', '10', '60', "'all'"]
    option_labels: [One window, '10', '60', All]
    hide: ${ 'none' if memory else 'part' }
-   id: frequency
    label: Frequency (Hz)
    dtype: real
    default: '0'
    hide: ${ 'none' if frequency else 'part' }
-   id: sample_rate
    label: Sample Rate (S/s)
    dtype: real
    default: '0'
    hide: ${ 'none' if sample_rate else 'part' }
-   id: loading
    label: MVDR Loading (share of power)
    category: More
    dtype: real
    default: '0'
    hide: ${ 'none' if loading else 'part' }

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
    id: spectrum
    optional: true

asserts:
- ${ companion.name_ports('sinks', block=grc_block) }
- ${ companion.can_locate(scenario, method, sources, coherent, 'none', 1, has_memory=bool(memory), block=grc_block) }
- ${ companion.is_scan_choice(keep, skip, max_signals, block=grc_block) }
- ${ companion.is_memory(memory, block=grc_block) }
- ${ window > 0 }
- ${ frequency >= 0 }
- ${ sample_rate >= 0 }
- ${ loading >= 0 }

templates:
    # The first line generates no code. It lets the expressions above refer to their own block.
    imports: |-
        <% block = id._param.parent_block; block.block_namespace['grc_block'] = block %>\
        from gnuradio import directloc
        from gnuradio.directloc.blocks import companion
    make: |-
        <% from gnuradio.directloc.blocks.companion import file_code %>\
        directloc.scanner(
            ${file_code(scenario)},
            method=${method},
            sources=${sources},
            coherent=${coherent},
            window=${window},
            keep=${keep},
            skip=${skip},
            max_signals=${max_signals},
            memory=${memory},
            loading=${loading},
            frequency=${frequency},
            sample_rate=${sample_rate})

documentation: |-
    Finds every signal in the band, and gives a fix for each, with its number, frequency and bandwidth. It has an input for each antenna of the scenario. The sites' streams must be in step to within about 20 ms, so put Align Sites in front if they are not.

    Window: each signal gets a fix for every stretch of this many seconds in which it is heard.

    Keep and Skip: give frequencies and ranges, such as [433.92e6, (434.0e6, 434.1e6)]. If Keep is not empty, only its signals are located. Those in Skip never are.

    Most Signals: if a window has more than this, the strongest are kept, and a warning counts the rest.

    Method, Sources, Coherent and Memory are as in the Direct Locator, and hold for each signal by itself.

    Frequency and Sample Rate: these describe the whole band. Leave them at 0 to read the rx_freq and rx_rate tags, or else the scenario.

    On a site that moves, each signal gets its own fix so far, and Memory is All by default. The site takes its place from the route or the gpsd that the scenario names, or from messages on "pose" as in the Direct Locator.

    The "spectrum" port gives a PDU for each window, which a Web Map Sink can show. It holds levels in dB over the noise, with first_frequency and spacing in Hz.

file_format: 1
