# Every setting of qoe-probe; all are optional. Check a file with `qoe-probe check-config FILE`.
# Apart from capture.listen, a line that is switched on shows the default. A line that starts with
# `#` and no space is an example: remove the `#` to use it. Paths are relative to this file.
# A number may carry its unit, as in 200ms, 5s, 2% or 64MB.

version: 1
# The name in records and topics; the host's name by default.
#probe: edge-1

# A channel list, M3U or CSV (docs/channels.md). It names the streams. `run` also expects them and,
# unless it sniffs an interface, joins their groups. A reload reads the list again.
#channels: line-up.m3u
# The list's code page, if it is not Unicode.
#channels_encoding: cp1251

# Where `run` gets packets (docs/daemon.md). A change here needs a restart.
capture:
  # Sniffed, which needs CAP_NET_RAW. `any` means all of them.
  #interfaces: [eth1]
  # Received on ordinary sockets. A group is joined; SOURCE@ makes the join source-specific.
  listen:
    - udp://127.0.0.1:5004
    #- udp://239.1.1.1:5004?interface=eth1
    #- udp://192.0.2.7@232.1.1.1:5004?interface=eth1
    # With the two ports of its SMPTE 2022-1 FEC. `rist` adds the port of RIST's RTCP.
    #- udp://239.1.1.2:5004?interface=eth1&fec
  # Where the channel list's groups are joined; as the routing table says by default.
  #join_on: eth1
  # In tcpdump's language, for the interfaces.
  #filter: udp and not port 53
  promiscuous: true
  # Of each interface in each worker, and of each socket as far as net.core.rmem_max allows.
  # Unless it is set, a socket gets 64, and an interface 64 to 256, according to the host's memory.
  #buffer_mb: 128
  workers: 1
  # What decides a sniffed packet's worker: addresses or ports.
  spread_by: addresses
  # With a directory, the packets around each alert are saved there.
  evidence:
    #directory: /var/lib/qoe-probe/captures
    before_s: 10
    after_s: 2
    max_disk_mb: 1024
    max_memory_mb: 64

analysis:
  # A missing packet is lost once it is this late.
  reorder_window_ms: 200
  # A longer GOP is reported in parts.
  max_gop_s: 5
  # A silent stream is ended and forgotten after this long.
  stream_timeout_s: 60
  # How often `run` publishes stream and capture totals.
  stream_report_s: 10
  # Score the picture after retransmission and FEC; false scores it as if nothing were repaired.
  repair: true
  # How long receivers wait for a repair, where the traffic does not say.
  #repair_wait_ms: 500ms
  # When `run` cannot keep up, analyse some streams only lightly so that the rest stay exact.
  shed_on_overload: true
  max_flows: 65536
  max_streams: 10000

models:
  # default, paper, or the path of a model from `lab train`.
  damage: default
  # What viewers watch on: large or small.
  display: large
  # Lines of the screen that every stream fills.
  #screen_height: 1080
  # A G.1070 set from 1 to 21, or your own coefficients; else chosen for each stream.
  #g1070: 6
  # The metric that dmos comes from: psnr_db or ssim, or your own curve.
  dmos: psnr_db

# Names and overrides. A stream matches when all the keys given agree.
#streams:
  #- match: {src: 192.0.2.7, dst: 232.1.1.1, dport: 5004, pid: 256}
    #name: news
    # Alert if it never comes.
    #expected: true
    #alerts:
      #low_mos: {below: 2.5}
  # A network, a range of ports, and one programme of a multiplex.
  #- match: {dst: 239.2.0.0/16, dport: 5000-5010, programme: 101}
    #name: regional
  #- match: {dport: 9000}
    #srt_passphrase_file: feed.secret
    #repair_wait_ms: 1s
  #- match: {ssrc: 0x1234abcd}
    # side-by-side, top-bottom, frame-sequential, mvc or none; else as signalled.
    #stereo: side-by-side

# SMPTE 2022-7: the two legs become one stream of this name.
#dual_paths:
  #- name: sport
    #legs: [{dst: 233.252.0.1, dport: 5004}, {dst: 233.252.0.2, dport: 5004}]

# Texture plus depth: dol, sim, fra or sca.
#pairs:
  #- {name: studio, scheme: sim, texture: {dport: 5006}, depth: {dport: 5008}, model: default}
  #- {scheme: fra, texture: {dport: 5010}, packing: top-bottom}

alerts:
  # The default rules, which docs/alerts.md lists.
  defaults: true
  # A default rule's name changes that rule; any other name adds one.
  #rules:
    #low_mos: {below: 3.0, hysteresis: 0.2, hold_s: 2s, clear_s: 1min, severity: critical}
    #packet_loss: {above: 0.5%}
    #transport_errors: {enabled: false}
    #jitter: {record: gop, field: jitter_ms, above: 30ms, note: Call the network team.}
    #restarts: {record: stream, field: restarts, increase: true, above: 0, severity: info}
    #old_codec: {field: codec, equals: mpeg2}
    #not_full_hd: {field: height, not_equals: "1080"}
    #scrambled: {field: flags, contains: encrypted}

mqtt:
  #url: mqtts://edge-1@broker.example.net:8883
  # Or the environment variable QOE_PROBE_MQTT_PASSWORD.
  #password_file: /run/credentials/qoe-probe.service/mqtt-password
  # The system's authorities by default.
  #ca_file: ca.crt
  #cert_file: client.crt
  #key_file: /run/credentials/qoe-probe.service/client.key
  prefix: qoe
  keepalive_s: 15
  # Records kept while the broker is away.
  queue_size: 50000
  # How long `replay` waits for a broker that has gone.
  replay_wait_s: 30
  # Where undelivered alerts and incidents outlive a restart; the service's state directory by default.
  #spool_dir: /var/lib/qoe-probe

# The live page, /metrics and /healthz. A change here needs a restart.
#http:
  #listen: 127.0.0.1:9480
