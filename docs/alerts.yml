# Example Prometheus rules for the metrics of `hrdcheck --listen`.
groups:
  - name: hrdcheck
    rules:
      - alert: FeedDown
        expr: hrd_up == 0
        for: 10s
        labels:
          severity: critical
        annotations:
          summary: "No pictures arrive from {{ $labels.input }}"
      - alert: EncoderBreaksItsBufferModel
        expr: increase(hrd_faults_total{arrival="hypothetical"}[5m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.input }} has a fault of its own: {{ $labels.fault }}"
      - alert: NetworkStarvesTheDecoder
        expr: increase(hrd_faults_total{arrival="measured", fault="underflow"}[5m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.input }} arrives too late for its buffer"
      - alert: FaultPersists
        expr: hrd_active_faults > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.input }} has had a fault for over a minute"
      - alert: FeedKeepsBreaking
        expr: increase(hrd_breaks_total[10m]) > 5
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.input }} loses pictures or restarts again and again"
      - alert: TransportFault
        expr: increase(hrd_transport_faults_total[5m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "Program {{ $labels.program }} of {{ $labels.input }} has a fault of the {{ $labels.culprit }}'s: {{ $labels.fault }}"
      - alert: VideoComesLate
        expr: hrd_transport_margin_seconds < 0
        for: 10s
        labels:
          severity: critical
        annotations:
          summary: "Program {{ $labels.program }} of {{ $labels.input }} arrives after its DTS"
      - alert: TransportIsNotChecked
        expr: hrd_transport_checked == 0
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "Program {{ $labels.program }} of {{ $labels.input }} is scrambled, or lacks a PCR"
