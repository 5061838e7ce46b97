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
  A KrakenSDR's calibrated channels, from its Heimdall server. It skips calibration and unsynchronised frames, and connects again whenever the link breaks. Written from Heimdall's source, and not yet tried with hardware.

  Heimdall: v1 needs out_data_iface_type = eth in daq_chain_config.ini, and serves one client at a time. v2 drops clients on other computers unless its send buffer is raised; the field guide has the command.

  Gain Mode: v1 starts at 0 dB, so set a gain unless another program has.

  Data Port: 0 for the usual one, 5000 with v1 and 8091 with v2. Control Port: 0 for the one above the data port.

  Frequency: 0 leaves the Kraken as it is. Each change costs a few seconds of calibration.

  Sample Rate: v2 does not send it. Change it only for a server built with another.

  Tags: rx_time, rx_rate and rx_freq at the start and after each gap or retune; lost_frames after a loss; overdrive on a channel whose frame was clipped. The time is a computer's clock, so it can pair windows between sites but cannot align samples: use sync: none.

file_format: 1
