# Copy beside prometheus.yml.

groups:
  - name: qoe-probe-streams
    rules:
      - record: stream:qoe_mos:mean5m
        expr: rate(qoe_stream_mos_seconds_total[5m]) / rate(qoe_stream_scored_seconds_total[5m])

      - record: stream:qoe_loss:ratio5m
        expr: |
          rate(qoe_stream_packets_lost_total[5m])
            / (rate(qoe_stream_packets_lost_total[5m]) + rate(qoe_stream_packets_total[5m]))

      - record: stream:qoe_availability:ratio1h
        expr: 1 - rate(qoe_stream_unavailable_seconds_total[1h]) / rate(qoe_stream_watched_seconds_total[1h])

      # Passes on the probe's own alerts, which have their hold time and hysteresis already.
      - alert: QoeAlert
        expr: qoe_alert_firing == 1
        annotations:
          summary: "{{ $labels.rule }} on {{ $labels.stream }} at {{ $labels.probe }}"

      - alert: QoeStreamPoor
        expr: stream:qoe_mos:mean5m < 3
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.stream }} at {{ $labels.probe }} averages a MOS of {{ printf "%.1f" $value }}'

      # Many short freezes, each of which may have cleared before anyone looked.
      - alert: QoeStreamUnreliable
        expr: stream:qoe_availability:ratio1h < 0.99
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.stream }} at {{ $labels.probe }} had a picture for {{ $value | humanizePercentage }} of the last hour"

  - name: qoe-probe-health
    rules:
      - alert: QoeProbeDown
        expr: up{job="qoe-probe"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The probe at {{ $labels.instance }} does not answer"

      - alert: QoeProbeUnhealthy
        expr: qoe_healthy == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.probe }} has trouble with an input, a worker, its broker, its disk or its config; /healthz says which"

      - alert: QoeProbeOverloaded
        expr: increase(qoe_source_drops_total[5m]) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.probe }} keeps dropping packets from {{ $labels.source }}; this is not network loss"

      - alert: QoeProbeShedding
        expr: qoe_streams_shed > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.probe }} cannot keep up, and leaves {{ $value }} streams unscored"

      - alert: QoeProbeConfigRefused
        expr: qoe_reload_refused == 1
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.probe }} refused its new config, and will not start with it"
