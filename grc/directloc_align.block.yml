id: directloc_align
label: Align Sites
category: '[directloc]'
flags: [python]

parameters:
- id: channels
  label: Channels of Each Site
  dtype: int_vector
  default: '[5, 5]'
- id: sample_rate
  label: Sample Rate (S/s)
  dtype: real
  default: '0'
  hide: ${ 'none' if sample_rate else 'part' }
- id: max_wait
  label: Longest Wait (s)
  dtype: real
  default: '2'
  hide: part
- id: names
  label: Site Names
  dtype: raw
  default: '[]'
  hide: part

inputs:
- domain: stream
  dtype: complex
  multiplicity: ${ sum(channels) }

outputs:
- domain: stream
  dtype: complex
  multiplicity: ${ sum(channels) }

asserts:
- ${ companion.name_ports('sinks', list(zip(names or (), channels)), block=grc_block) }
- ${ companion.name_ports('sources', list(zip(names or (), channels)), block=grc_block) }
- ${ len(channels) > 0 and min(channels) >= 1 and sum(channels) <= 1024 }
- ${ sample_rate >= 0 }
- ${ max_wait > 0 }
- ${ len(names) in (0, len(channels)) }

templates:
  # The first line generates no code. It lets the expressions above refer to their own block.
  imports: |-
    <% block = id._param.parent_block; block.block_namespace['grc_block'] = block %>\
    from gnuradio import directloc
    from gnuradio.directloc.blocks import companion
  make: |-
    directloc.align(
        channels=${channels},
        sample_rate=${sample_rate},
        max_wait=${max_wait},
        names=${names})
  callbacks:
  - set_sample_rate(${sample_rate})

documentation: |-
  Lines up the sites' streams, so that samples which were taken together come out together. It reads the rx_time tags on each site's first channel, drops what one site has and another lacks, and logs how much. Streams with no time tags pass unchanged.

  Channels of Each Site: [5, 4] means a site of five antennas and then one of four.

  Sample Rate: leave it at 0 to read the rx_rate tags. Stock decimating filters upstream are allowed for. Sites that start with different rates are refused.

  Longest Wait: a site that is silent for this long, or this far off in time, is replaced by zeros and left out of the fixes until it is back. So is a site that is tuned to another frequency than the rest.

  Site Names: give them as in the scenario, such as ['roof', 'mast'], so that a fix can say why a site is missing.

file_format: 1
