# Every key that version 0.1.0 knows, nearly all with another value than the default.
version: 1
probe: edge-1
capture:
  interfaces: [eth1]
  listen: ["udp://127.0.0.1:5004", "udp://192.0.2.7@232.1.1.1:5004?interface=eth1"]
  filter: udp and not port 53
  promiscuous: false
  buffer_mb: 32
  workers: 2
  spread_by: ports
  evidence: {directory: evidence, before_s: 8, after_s: 3, max_disk_mb: 512, max_memory_mb: 32}
analysis:
  reorder_window_ms: 150
  max_gop_s: 4
  stream_timeout_s: 45
  stream_report_s: 5
  max_flows: 4096
  max_streams: 500
models:
  damage: models/damage.onnx
  display: small
  screen_height: 720
  g1070:
    coefficients: [1.431, 0.02228, 3.759, 184.1, 1.161, 1.446, 0.0003881, 2.116, 467.4, 2.736, 15.28, 4.17]
    name: own
    min_kbps: 10
    max_kbps: 2000
    min_fps: 5
    max_fps: 50
    max_loss_pct: 10
  dmos: {metric: psnr_db, slope: 0.2, midpoint: 30, low: 5, high: 95}
streams:
  - match: {src: 192.0.2.1, dst: 239.1.1.1, dport: 5004, pid: 256}
    name: News at 10
    expected: true
    alerts:
      packet_loss: {severity: critical, note: Call the news desk.}
  - match: {ssrc: 0x51de0002}
    name: Caméra/2
    stereo: side-by-side
pairs:
  - {name: studio, scheme: sim, texture: {dport: 5006}, depth: {dport: 5008}, model: models/view-sim.onnx}
  - {scheme: fra, texture: {dport: 5010}, packing: top-bottom, model: paper}
alerts:
  defaults: true
  rules:
    low_mos: {below: 1.5, hysteresis: 0.2, hold_s: 2, clear_s: 10, severity: warning}
    transport_errors: {enabled: false}
    restarts: {record: stream, field: restarts, increase: true, above: 0, severity: info}
    old_codec: {field: codec, equals: h264}
    not_full_hd: {field: height, not_equals: "1080"}
    scrambled: {field: flags, contains: encrypted}
mqtt:
  url: mqtts://edge-1@broker.invalid:8883
  password_file: mqtt-password
  ca_file: ca.crt
  cert_file: client.crt
  key_file: client.key
  prefix: site/qoe
  keepalive_s: 20
  queue_size: 1000
  replay_wait_s: 10
  spool_dir: spool
http:
  listen: 127.0.0.1:9481
