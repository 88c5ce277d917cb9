# Prometheus alert rules for fednode. The scrape job is to be named fednode.
groups:
  - name: fednode
    rules:
      - alert: FednodeDown
        expr: up{job="fednode"} == 0
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "The node does not answer. If it refuses to start, its last lines say why."}
      - alert: FednodeTakesNoWrites
        expr: fednode_ready == 0
        for: 1m
        labels: {severity: critical}
        annotations: {summary: "The log takes no writes. fednode status says why."}
      - alert: FednodeCheckpointStalled
        # An idle log signs nothing, so age alone is no fault.
        expr: fednode_unsigned_entries > 0 and fednode_checkpoint_age_seconds > 60
        for: 2m
        labels: {severity: critical}
        annotations: {summary: "Entries wait for a checkpoint. Look at the disk and the outside witnesses."}
      - alert: FednodePeerForked
        expr: fednode_peer_forked == 1
        labels: {severity: critical}
        annotations: {summary: "A peer has signed two histories. fednode conflicts has the evidence."}
      - alert: FednodeInternalErrors
        expr: increase(fednode_refusals_total{code="internal"}[10m]) > 0
        labels: {severity: warning}
        annotations: {summary: "Requests have failed. The causes are in the node's output."}
      - alert: FednodeOverloaded
        expr: rate(fednode_refusals_total{code="unavailable"}[5m]) > 1 and ignoring(code) fednode_ready == 1
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "The node is turning requests away for want of room."}
      - alert: FednodeWritesSlow
        expr: histogram_quantile(0.99, rate(fednode_write_duration_seconds_bucket[5m])) > 2.5
        for: 10m
        labels: {severity: warning}
        annotations: {summary: "One write in a hundred takes over 2.5 seconds."}
      - alert: FednodePeerDown
        expr: fednode_peer_up == 0 unless fednode_peer_forked == 1
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "A peer is not being followed. fednode peer show says why."}
      - alert: FednodePeerLagging
        expr: fednode_peer_lag_entries > 1000
        for: 15m
        labels: {severity: warning}
        annotations: {summary: "The node is over 1,000 entries behind a peer."}
      - alert: FednodeDisputeOpen
        expr: fednode_open_disputes > 0
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "Another node or a publisher has a rival key for an authority. fednode conflicts --open has the evidence."}
      - alert: FednodeEntitiesWithheld
        expr: fednode_withheld_entities > 0
        for: 1h
        labels: {severity: info}
        annotations: {summary: "Manifests list entities that they have not been granted. fednode peer list says whose."}
      - alert: FednodeWitnessSilent
        # Even an idle log is cosigned each minute. One that never has been has no age.
        expr: fednode_cosignature_age_seconds > 600 or (fednode_witness_lag_entries unless fednode_cosignature_age_seconds)
        for: 5m
        labels: {severity: warning}
        annotations: {summary: "A witness does not cosign, so readers who demand it are refused."}
      - alert: FednodeOwnManifestExpiring
        # With a --max-validity under 30 days, lower this.
        expr: fednode_own_expiry_seconds < 14 * 86400
        for: 1h
        labels: {severity: warning}
        annotations: {summary: "The node has not renewed its own manifest, without which peers refuse it."}
      - alert: FednodeManifestExpiring
        expr: fednode_next_expiry_seconds < 7 * 86400
        for: 1h
        labels: {severity: info}
        annotations: {summary: "A manifest expires within a week. fednode status names it."}
