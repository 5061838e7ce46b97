id: directloc_tracker
label: Tracker
category: '[directloc]'
flags: [python]

parameters:
-   id: acceleration
    label: Acceleration (m/s² or °/s²)
    dtype: real
    default: '0'
    hide: ${ 'none' if acceleration else 'part' }
-   id: hold
    label: Hold (s)
    dtype: real
    default: '5'
-   id: interval
    label: Untimed Interval (s)
    dtype: real
    default: '1'
    hide: part

inputs:
-   domain: message
    id: fixes

outputs:
-   domain: message
    id: fixes

asserts:
- ${ acceleration >= 0 }
- ${ hold >= 0 }
- ${ interval > 0 }

templates:
    imports: from gnuradio import directloc
    make: directloc.tracker(acceleration=${acceleration}, hold=${hold}, interval=${interval})
    callbacks:
    - set_acceleration(${acceleration})
    - set_hold(${hold})
    - set_interval(${interval})

documentation: |-
    Follows each source from fix to fix with a constant-velocity Kalman filter. Each fix goes out again with an id, a velocity and a smoothed position or direction for each source. The ellipse stays that of the single fix.

    Acceleration: by how much a source's speed changes in a second, one sigma. More follows turns sooner; less smooths more. 0 suits road vehicles: 1 m/s², or 0.2 °/s² in direction finding.

    Hold: how long a silent source keeps its id. Every track ends when the fixes' time steps back, or forward by more than this.

    Untimed Interval: the time from one window to the next, used when the fixes have no time. At 1, velocities are in metres or degrees a window.

file_format: 1
