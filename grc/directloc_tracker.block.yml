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
    Follows each source from fix to fix with a Kalman filter. Each fix goes out again, and its sources now have an id, a velocity and a smoothed position or direction. The ellipse stays that of the single fix.

    Acceleration: this is how much a source's speed may change in a second, as one sigma. A larger value follows turns sooner, and a smaller one smooths more. Leave it at 0 for road vehicles, which means 1 m/s², or 0.2 °/s² for directions.

    Hold: a silent source keeps its id for this long. Every track ends if the fixes' time goes back, or jumps forward by more than this.

    Untimed Interval: fixes have no time if the sample rate is unknown. Give the seconds from one window to the next here. If you leave it at 1, velocities are per window instead of per second.

file_format: 1
