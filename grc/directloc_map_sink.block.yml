id: directloc_map_sink
label: QT GUI Map Sink
category: '[directloc]'
flags: [python, need_qt_gui]

parameters:
-   id: scenario
    label: Scenario
    dtype: file_open
-   id: trail
    label: Trail (fixes)
    dtype: int
    default: '50'
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   domain: message
    id: fixes
-   domain: message
    id: surface
    optional: true
-   domain: message
    id: truth
    optional: true

asserts:
- ${ companion.is_scenario(scenario, block=grc_block) }
- ${ trail >= 0 }

templates:
    # The first line generates no code. It lets the expressions above refer to their own block.
    imports: |-
        <% block = id._param.parent_block; block.block_namespace['grc_block'] = block %>\
        from gnuradio import directloc
        from gnuradio.directloc.blocks import companion
    make: |-
        <% from gnuradio.directloc.blocks.companion import file_code %>\
        directloc.map_sink(${file_code(scenario)}, trail=${trail})
        ${gui_hint() % ('self.%s.widget()' % id)}
    callbacks:
    - set_trail(${trail})

documentation: |-
    Draws a live map of the sites and their bearings, and of each fix with its 95% ellipse and a close-up. When directions are searched, it is a compass. It needs no network, and drops frames rather than slow the flowgraph.

    Drag to pan, turn the wheel to zoom, and double-click to see everything again.

    Scenario: give the same file as to the locator.

    Trail: this many earlier fixes stay on the map. They are joined by lines if they come from a Tracker.

    Connect "fixes" to a locator or a Tracker. Connect "surface" to the locator to shade the likely places, and in a simulation connect "truth" to the Array Channel.

file_format: 1
