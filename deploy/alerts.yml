# Example Prometheus alert rules for Waybill. They expect the scrape job to be named "waybill".
groups:
  - name: waybill
    rules:
      - alert: WaybillDown
        # A standby has no TLS, so a job that scrapes by HTTPS fails on it. A second job on /metrics/role excuses that.
        expr: up{job="waybill"} == 0 unless on (instance) waybill_active == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} does not answer scrapes.'

      - alert: WaybillNoActiveServer
        # With several pairs, give the targets of each a label of their own.
        expr: max without (job, instance, pod, node) (waybill_active) == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'Every server that answers is a standby. Their stderr says why; look at the database first.'

      - alert: WaybillBrokerDown
        expr: waybill_broker_up == 0
        for: 1m
        labels: { severity: critical }
        annotations:
          summary: 'The store of {{ $labels.broker }} has failed. "waybill log show --topic alert" says why.'

      - alert: WaybillDiskLow
        expr: waybill_disk_low == 1
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.instance }} is near its disk reserve, below which publishes are refused.'

      - alert: WaybillStorageFilling
        expr: waybill_stored_bytes / waybill_stored_limit_bytes > 0.8
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.broker }} uses {{ $value | humanizePercentage }} of its storage quota. "waybill top" shows the queues.'

      - alert: WaybillMemoryFilling
        expr: waybill_volatile_bytes / waybill_volatile_limit_bytes > 0.8
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.broker }} uses {{ $value | humanizePercentage }} of its quota for volatile events.'

      - alert: WaybillConnectionsRunningOut
        expr: waybill_connections / waybill_connections_limit > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: '{{ $labels.instance }} has {{ $value | humanizePercentage }} of the connections that it allows.'

      - alert: WaybillConsumerStalled
        expr: waybill_queue_stalled == 1 and waybill_queue_sessions > 0
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: '{{ $labels.queue }} is connected, but acknowledges nothing.'

      - alert: WaybillBacklogOld
        expr: waybill_queue_oldest_age_seconds{queue!="#event-log"} > 3600
        labels: { severity: warning }
        annotations:
          summary: 'The oldest event of {{ $labels.queue }} has waited {{ $value | humanizeDuration }}.'

      - alert: WaybillDeadLetters
        expr: increase(waybill_queue_dead_lettered_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: 'Events of {{ $labels.queue }} are becoming dead letters.'

      - alert: WaybillEventsUnclaimed
        expr: increase(waybill_type_unclaimed_total[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: 'No queue takes some events of {{ $labels.type }}. "waybill explain" says why.'

      - alert: WaybillLinkDown
        expr: waybill_link_up == 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: 'The link from {{ $labels.broker }} to {{ $labels.peer }} is down, and its events wait.'

      - alert: WaybillPublishingPaused
        expr: waybill_publishing_paused == 1
        for: 30m
        labels: { severity: warning }
        annotations:
          summary: 'Publishing is still paused on {{ $labels.instance }}. "waybill server resume" ends that.'
