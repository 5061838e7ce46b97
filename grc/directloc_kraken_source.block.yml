id: directloc_kraken_source
label: KrakenSDR Source
category: '[directloc]'
flags: [python, throttle]

parameters:
- id: host
  label: Host
  dtype: string
  default: 127.0.0.1
- id: protocol
  label: Heimdall
  dtype: enum
  default: v1
  options: [v1, v2]
  option_labels: [v1 (heimdall_daq_fw), v2 (krakensdr_suite)]
- id: port
  label: Data Port
  dtype: int
  default: '0'
  hide: ${ 'none' if port else 'part' }
- id: control_port
  label: Control Port
  dtype: int
  default: '0'
  hide: ${ 'none' if control_port else 'part' }
- id: channels
  label: Channels
  dtype: int
  default: '5'
  hide: part
- id: frequency
  label: Frequency (Hz)
  dtype: real
  default: '0'
- id: gain_mode
  label: Gain Mode
  dtype: enum
  default: keep
  options: [keep, manual, automatic]
  option_labels: [Leave as it is, Manual, Automatic]
  hide: ${ 'part' if gain_mode == 'manual' else 'none' }
- id: gain
  label: Gain (dB)
  dtype: real
  default: '20'
  hide: ${ 'none' if gain_mode == 'manual' else 'all' }
- id: sample_rate
  label: Sample Rate (S/s)
  dtype: real
  default: 2.4e6
  hide: ${ 'part' if protocol == 'v2' else 'all' }

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ channels }

asserts:
- ${ len(host) > 0 }
- ${ 0 <= port <= 65535 }
- ${ 0 <= control_port <= 65535 }
- ${ 0 < channels <= 32 }
- ${ frequency >= 0 }
- ${ 0 <= gain <= 50 }
- ${ sample_rate > 0 }

templates:
  imports: from gnuradio import directloc
  make: >-
    directloc.kraken_source(${host}, ${port}, '${protocol}', ${channels}, frequency=${frequency},
    gain=${ dict(keep=None, automatic=-1).get(str(gain_mode), gain) },
    sample_rate=${sample_rate}, control_port=${control_port})
  callbacks:
  - set_frequency(${frequency})
  - set_gain(${ dict(keep=None, automatic=-1).get(str(gain_mode), gain) })

documentation: |-
  Reads a KrakenSDR's channels from its Heimdall server. It skips the frames in which the Kraken is calibrating, and connects again whenever the link breaks. It has not yet been tried with hardware.

  Heimdall: v1 needs out_data_iface_type = eth in its daq_chain_config.ini, and serves one client at a time. v2 drops clients on other computers unless you raise its send buffer, as the manual's field guide shows.

  Data Port and Control Port: leave them at 0 for the usual ones, which are 5000 and 5001 with v1, and 8091 and 8092 with v2.

  Frequency: 0 leaves the Kraken tuned as it is. Each change costs a few seconds of calibration.

  Gain Mode: v1 starts at 0 dB, so set a gain unless another program has done so.

  Sample Rate: v2 does not report its rate. Change this only if your server was built with another.

  The streams get rx_time, rx_rate and rx_freq tags at the start, and after each gap or retune. A loss is tagged lost_frames, and a clipped channel is tagged overdrive. The time is only a computer's clock, so write "sync: none" in the scenario.

file_format: 1
