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
      - alert: FeedHadAnOutage
        expr: increase(hrd_outages_total[5m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.input }} has brought nothing for a second or more"
      - alert: RtpPacketsAreLost
        expr: increase(hrd_rtp_lost_packets_total[5m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "The network loses packets of {{ $labels.input }}"
      - alert: MonitorDropsDatagrams
        expr: increase(hrd_socket_drops_total[5m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "The monitor's own socket drops datagrams of {{ $labels.input }}: raise net.core.rmem_max"
      - alert: RuleIsBroken
        expr: increase(hrd_violations_total[5m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.input }} breaks {{ $labels.rule }}"
      - alert: MonitorLosesOutput
        expr: increase(hrd_output_lines_lost_total[5m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "Nothing reads hrdcheck's output"
      - alert: ManifestIsUntrue
        expr: hrd_manifest_faults_total > 0
        labels:
          severity: warning
        annotations:
          summary: "The manifest of {{ $labels.input }} breaks {{ $labels.rule }}"
