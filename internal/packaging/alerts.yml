# Prometheus alert rules for fednode. They expect a scrape job named fednode.
groups:
  - name: fednode
    rules:
      - alert: FednodeDown
        expr: up{job="fednode"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The node is not responding. If it fails to start, the last lines of its output give the reason."}
      - alert: FednodeTakesNoWrites
        expr: fednode_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The log is not accepting writes. Run fednode status to see why."}
      - alert: FednodeCheckpointStalled
        # An idle log signs no new checkpoint, so an old checkpoint is a problem only if entries are waiting.
        expr: fednode_unsigned_entries > 0 and fednode_checkpoint_age_seconds > 60
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "Entries are waiting for a checkpoint. Check the disk and the outside witnesses."}
      - alert: FednodePeerForked
        expr: fednode_peer_forked == 1
        labels: {severity: critical}
        annotations: {summary: "A peer has signed two inconsistent checkpoints (a split view). Run fednode conflicts to see the evidence."}
      - alert: FednodeInternalErrors
        expr: increase(fednode_refusals_total{code="internal"}[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "Requests have failed with internal errors. The causes are in the node's output."}
      - alert: FednodeOutputDropped
        expr: increase(fednode_stderr_dropped_lines_total[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "The node is dropping log lines. Check the program or the disk that receives its standard error."}
      - alert: FednodeOverloaded
        expr: rate(fednode_refusals_total{code="unavailable"}[5m]) > 1 and ignoring(code) fednode_ready == 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The node is overloaded and is refusing requests with status 503."}
      - alert: FednodeWritesSlow
        expr: histogram_quantile(0.99, rate(fednode_write_duration_seconds_bucket[5m])) > 2.5
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The 99th percentile of write latency is over 2.5 seconds."}
      - alert: FednodePeerDown
        expr: fednode_peer_up == 0 unless fednode_peer_forked == 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The node is not replicating from a peer. Run fednode peer show to see why."}
      - alert: FednodePeerLagging
        expr: fednode_peer_lag_entries > 1000
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The node is over 1,000 entries behind a peer."}
      - alert: FednodeDisputeOpen
        expr: fednode_open_disputes > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A peer or a publisher disputes an authority's key. Run fednode conflicts --open to see the evidence."}
      - alert: FednodeEntitiesWithheld
        expr: fednode_withheld_entities > 0
        for: 1h
        labels: {severity: info}
        annotations: {summary: "Some manifests list entities that were not granted to them. Run fednode status to see the count for each peer."}
      - alert: FednodeWitnessSilent
        # Even an idle log is cosigned every minute. The second term finds a witness that has never cosigned, and so has no age.
        expr: fednode_cosignature_age_seconds > 600 or (fednode_witness_lag_entries unless fednode_cosignature_age_seconds)
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A witness is not cosigning, so lookups that require its cosignature may fail."}
      - alert: FednodeOwnManifestExpiring
        # Lower this threshold if --max-validity is under 30 days.
        expr: fednode_own_expiry_seconds < 14 * 86400
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "The node's own manifest expires soon and has not been renewed. Peers will refuse the node once it expires."}
      - alert: FednodeOwnManifestPostdated
        # The node's own manifest lasts at most 90 days.
        expr: fednode_own_expiry_seconds > 90 * 86400 + 60
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "The node's own manifest is dated in the future, so its clock is or was wrong. Run fednode status."}
      - alert: FednodeCertificateExpiring
        # This warns ahead, because Prometheus cannot scrape a node whose certificate has expired. Lower it for short-lived certificates.
        expr: fednode_tls_expiry_seconds < 7 * 86400
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The node's TLS certificate expires within a week, or has expired. Renew it; the node needs no restart."}
      - alert: FednodeManifestExpiring
        expr: fednode_next_expiry_seconds < 7 * 86400
        for: 1h
        labels: {severity: info}
        annotations: {summary: "A manifest expires within a week. Run fednode status to see which one."}
