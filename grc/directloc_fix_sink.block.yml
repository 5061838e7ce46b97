id: directloc_fix_sink
label: Fix Sink
category: '[directloc]'
flags: [python]

parameters:
-   id: path
    label: File
    dtype: file_save
    default: ''
-   id: format
    label: Format
    dtype: enum
    default: auto
    options: [auto, table, jsonl, csv, geojson, kml]
    option_labels: [By file name, Table, JSON lines, CSV, GeoJSON, KML]
-   id: if_exists
    label: If File Exists
    dtype: enum
    default: refuse
    options: [refuse, append, overwrite]
    option_labels: [Refuse, Append, Overwrite]
    hide: ${ 'none' if path else 'all' }

inputs:
-   domain: message
    id: fixes

asserts:
- ${ format != 'auto' or path in ('', '-') or companion.names_a_format(path, block=grc_block) }

templates:
    # The first line generates no code. It lets the expressions above refer to their own block.
    imports: |-
        <% block = id._param.parent_block; block.block_namespace['grc_block'] = block %>\
        from gnuradio import directloc
        from gnuradio.directloc.blocks import companion
    make: directloc.fix_sink(${path}, format='${'' if format == 'auto' else format}', if_exists='${if_exists}')

documentation: |-
    Writes each fix as it arrives. The file is whole and valid after every fix, so it can be read while the flowgraph runs.

    File: leave it empty to print to the console.

    Format: "By file name" takes .txt for a table, .jsonl, .csv, .geojson or .kml; on the console it is a table. GeoJSON and KML hold a point and an ellipse for each source, and need a scenario with latitude and longitude.

    If File Exists: Refuse stops the flowgraph from starting, so that no log is lost. Append adds to a log of the same format, and first mends an end that a power cut tore. Overwrite keeps the old log until the first fix comes.

file_format: 1
