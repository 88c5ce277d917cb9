# Tests for promtool test rules. The node "well" is idle and healthy, "busy" is overloaded, "early" once had a
# wrong clock, and "ill" has every other fault.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="fednode",instance="well"}', values: 1x70}
      - {series: 'fednode_ready{instance="well"}', values: 1x70}
      - {series: 'fednode_unsigned_entries{instance="well"}', values: 0x70}
      - {series: 'fednode_checkpoint_age_seconds{instance="well"}', values: 0+60x70}
      - {series: 'fednode_refusals_total{instance="well",code="internal"}', values: 3x70}
      - {series: 'fednode_refusals_total{instance="well",code="not_found"}', values: 0+600x70}
      - {series: 'fednode_write_duration_seconds_bucket{instance="well",le="0.25"}', values: 0+10x70}
      - {series: 'fednode_write_duration_seconds_bucket{instance="well",le="+Inf"}', values: 0+10x70}
      - {series: 'fednode_peer_up{instance="well",peer="a"}', values: 1x70}
      - {series: 'fednode_peer_forked{instance="well",peer="a"}', values: 0x70}
      - {series: 'fednode_peer_lag_entries{instance="well",peer="a"}', values: 2x70}
      - {series: 'fednode_witness_lag_entries{instance="well",witness="a"}', values: 2x70}
      - {series: 'fednode_cosignature_age_seconds{instance="well",witness="a"}', values: 50x70}
      - {series: 'fednode_stderr_dropped_lines_total{instance="well"}', values: 5x70}
      - {series: 'fednode_open_disputes{instance="well"}', values: 0x62 1x8}
      - {series: 'fednode_withheld_entities{instance="well"}', values: 0x70}
      - {series: 'fednode_own_expiry_seconds{instance="well"}', values: 5200000x70}
      - {series: 'fednode_tls_expiry_seconds{instance="well"}', values: 5200000x70}
      - {series: 'fednode_next_expiry_seconds{instance="well"}', values: 5200000x70}

      - {series: 'up{job="fednode",instance="ill"}', values: 0x70}
      - {series: 'fednode_ready{instance="ill"}', values: 0x70}
      - {series: 'fednode_unsigned_entries{instance="ill"}', values: 1x70}
      - {series: 'fednode_checkpoint_age_seconds{instance="ill"}', values: 0+60x70}
      - {series: 'fednode_refusals_total{instance="ill",code="internal"}', values: 0+1x70}
      - {series: 'fednode_refusals_total{instance="ill",code="unavailable"}', values: 0+600x70}
      - {series: 'fednode_write_duration_seconds_bucket{instance="ill",le="2.5"}', values: 0+1x70}
      - {series: 'fednode_write_duration_seconds_bucket{instance="ill",le="5"}', values: 0+10x70}
      - {series: 'fednode_write_duration_seconds_bucket{instance="ill",le="+Inf"}', values: 0+10x70}
      - {series: 'fednode_peer_up{instance="ill",peer="forked"}', values: 0x70}
      - {series: 'fednode_peer_forked{instance="ill",peer="forked"}', values: 1x70}
      - {series: 'fednode_peer_up{instance="ill",peer="down"}', values: 0x70}
      - {series: 'fednode_peer_lag_entries{instance="ill",peer="ahead"}', values: 5000x70}
      - {series: 'fednode_witness_lag_entries{instance="ill",witness="never"}', values: 9x70}
      - {series: 'fednode_cosignature_age_seconds{instance="ill",witness="once"}', values: 0+60x70}
      - {series: 'fednode_stderr_dropped_lines_total{instance="ill"}', values: 0+1x70}
      - {series: 'fednode_open_disputes{instance="ill"}', values: 1x70}
      - {series: 'fednode_withheld_entities{instance="ill"}', values: 4x70}
      - {series: 'fednode_own_expiry_seconds{instance="ill"}', values: 86400x70}
      - {series: 'fednode_tls_expiry_seconds{instance="ill"}', values: 86400x70}
      - {series: 'fednode_next_expiry_seconds{instance="ill"}', values: 86400x70}

      - {series: 'fednode_own_expiry_seconds{instance="early"}', values: 320000000x70}

      - {series: 'fednode_ready{instance="busy"}', values: 1x70}
      - {series: 'fednode_refusals_total{instance="busy",code="unavailable"}', values: 0+600x70}
    promql_expr_test:
      - expr: count by (alertname, instance) (ALERTS{alertstate="firing"})
        eval_time: 65m
        exp_samples:
          - {labels: '{alertname="FednodeDown",instance="ill"}', value: 1}
          - {labels: '{alertname="FednodeTakesNoWrites",instance="ill"}', value: 1}
          - {labels: '{alertname="FednodeCheckpointStalled",instance="ill"}', value: 1}
          - {labels: '{alertname="FednodePeerForked",instance="ill"}', value: 1}
          - {labels: '{alertname="FednodeInternalErrors",instance="ill"}', value: 1}
          - {labels: '{alertname="FednodeOutputDropped",instance="ill"}', value: 1}
          - {labels: '{alertname="FednodeOverloaded",instance="busy"}', value: 1}
          - {labels: '{alertname="FednodeWritesSlow",instance="ill"}', value: 1}
          - {labels: '{alertname="FednodePeerDown",instance="ill"}', value: 1}
          - {labels: '{alertname="FednodePeerLagging",instance="ill"}', value: 1}
          - {labels: '{alertname="FednodeDisputeOpen",instance="ill"}', value: 1}
          - {labels: '{alertname="FednodeEntitiesWithheld",instance="ill"}', value: 1}
          - {labels: '{alertname="FednodeWitnessSilent",instance="ill"}', value: 2}
          - {labels: '{alertname="FednodeOwnManifestExpiring",instance="ill"}', value: 1}
          - {labels: '{alertname="FednodeOwnManifestPostdated",instance="early"}', value: 1}
          - {labels: '{alertname="FednodeCertificateExpiring",instance="ill"}', value: 1}
          - {labels: '{alertname="FednodeManifestExpiring",instance="ill"}', value: 1}
