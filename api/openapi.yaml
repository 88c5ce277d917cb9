openapi: 3.0.3
info:
  title: fednode
  version: "1"
  description: |
    A fednode says which key speaks for an entity, and proves it from a Merkle log.

    Reads are public, and any origin may make them. Writes take a bearer token. Every GET
    but the backup also answers HEAD. Each reply has an `X-Request-Id`. Later versions may
    add routes, members, entry types and error codes, so pass over what you do not know.

    An error is an RFC 9457 problem document. Branch on its `code`.
  license: {name: Apache-2.0, url: "https://www.apache.org/licenses/LICENSE-2.0"}
servers:
  - url: ./
security: []
tags:
  - {name: manifests, description: Which key speaks for which entities}
  - {name: log, description: The Merkle log and its proofs}
  - {name: peers, description: Other nodes}
  - {name: universal, description: "Universal Manifests: evaluation, status and sessions"}
  - {name: gate, description: "Uniplex: decisions, anchors and the revocation of passports"}
  - {name: node, description: This node}

paths:
  /v1/federation/manifest:
    put:
      tags: [manifests]
      operationId: publish
      summary: Publish a manifest
      description: >-
        Needs the right `publish`. The current manifest, sent again, gets its own entry and logs nothing,
        unless withheld entities are free now.
        Any other manifest for the node's own id gets 403, whatever the token.
      security: &token [{token: []}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Manifest"}}}}
      responses:
        "200":
          description: A checkpoint covers it.
          content:
            application/json:
              schema:
                type: object
                required: [entity_uri, key_id, issued_at, expires_at, log_entry, proof]
                properties:
                  entity_uri: {$ref: "#/components/schemas/URI"}
                  key_id: {type: string}
                  issued_at: {$ref: "#/components/schemas/Time"}
                  expires_at: {$ref: "#/components/schemas/Time"}
                  log_entry: {$ref: "#/components/schemas/LogEntry"}
                  withheld: {description: The listed entities that are not granted to it., type: array, items: {$ref: "#/components/schemas/URI"}}
                  proof: {$ref: "#/components/schemas/Proof"}
        "400": &s400 {$ref: "#/components/responses/BadRequest"}
        "401": &s401 {$ref: "#/components/responses/Unauthenticated"}
        "409": &s409 {$ref: "#/components/responses/Conflict"}
        "413": &s413 {$ref: "#/components/responses/TooLarge"}
        "422": &s422 {$ref: "#/components/responses/Unprocessable"}
        default: &other {$ref: "#/components/responses/Trouble"}
  /v1/federation/manifest/{entity}:
    get:
      tags: [manifests]
      operationId: resolve
      summary: The manifest that names an entity, by the node's word
      parameters: [&entity {$ref: "#/components/parameters/entity"}]
      responses:
        "200": &manifest {$ref: "#/components/responses/Manifest"}
        "304": &s304 {description: "`If-None-Match` has its ETag."}
        "404": &s404 {$ref: "#/components/responses/NotFound"}
        default: *other
  /v1/federation/proof/{entity}:
    get:
      tags: [manifests]
      operationId: resolveWithProof
      summary: That manifest, with the proof that it was logged
      parameters: [*entity, &witnessed {$ref: "#/components/parameters/witnessed"}, &witness {$ref: "#/components/parameters/witness"}]
      responses: {"200": &proven {$ref: "#/components/responses/Proven"}, "400": *s400, "404": *s404, "409": *s409, default: *other}
  /v1/federation/lookup/{entity}:
    get:
      tags: [manifests]
      operationId: lookup
      summary: Proof that a manifest is the current one, or that there is none
      parameters:
        - *entity
        - {name: size, in: query, description: Wait for a root that covers this many entries., schema: {$ref: "#/components/schemas/Count"}}
        - {name: document_proof, in: query, description: "`1` adds `document_proof`.", schema: {$ref: "#/components/schemas/Count"}}
        - *witnessed
        - *witness
      responses:
        "200":
          description: The entity's path in the lookup tree, whether or not it has a holder.
          content:
            application/json:
              schema:
                type: object
                required: [document, leaf, siblings, proof]
                properties:
                  document: {$ref: "#/components/schemas/Document"}
                  leaf:
                    description: The end of the path. Another entity's leaf, or null, proves absence.
                    type: object
                    nullable: true
                    required: [key, value]
                    properties: {key: {$ref: "#/components/schemas/Hash"}, value: {$ref: "#/components/schemas/Hash"}}
                  siblings: {description: Root first., type: array, items: {$ref: "#/components/schemas/Hash"}}
                  proof: {$ref: "#/components/schemas/Proof"}
                  document_proof: {$ref: "#/components/schemas/Proof"}
        "400": *s400
        "409": *s409
        default: *other
  /v1/federation/keys/{entity}:
    get:
      tags: [manifests]
      operationId: keys
      summary: The keys that may sign for an entity now, as a JWK Set
      parameters: [*entity]
      responses:
        "200":
          description: The set is empty if the entity has expired, been revoked or been dropped.
          content:
            application/jwk-set+json:
              schema:
                type: object
                required: [keys]
                properties:
                  keys:
                    type: array
                    items:
                      type: object
                      required: [kty, crv, x, kid, use, alg]
                      properties:
                        kty: {type: string, enum: [OKP]}
                        crv: {type: string, enum: [Ed25519]}
                        x: {$ref: "#/components/schemas/Key"}
                        kid: {type: string}
                        use: {type: string, enum: [sig]}
                        alg: {type: string, enum: [EdDSA]}
        "404": *s404
        default: *other
  /v1/federation/history/{entity}:
    get:
      tags: [manifests]
      operationId: history
      summary: The events of each authority while it held an entity, oldest first
      parameters:
        - *entity
        - &from {$ref: "#/components/parameters/from"}
        - &limit {$ref: "#/components/parameters/limit"}
        - {name: grants, in: query, description: Also list the entries that log a manifest again to grant it other entities., schema: {type: boolean}}
      responses:
        "200":
          description: A page, with a proof of each event.
          content:
            application/json:
              schema:
                type: object
                required: [events, next]
                properties:
                  events: {type: array, items: {$ref: "#/components/schemas/Event"}}
                  next: {$ref: "#/components/schemas/Next"}
        "400": *s400
        "404": *s404
        default: *other
  /v1/federation/manifests:
    get:
      tags: [manifests]
      operationId: listManifests
      summary: The authorities, in the byte order of their URIs
      parameters:
        - {name: prefix, in: query, description: Only those whose URI starts so., schema: {type: string}}
        - {name: from, in: query, description: The `next` of the page before., schema: {type: string}}
        - *limit
      responses:
        "200":
          description: A page.
          content:
            application/json:
              schema:
                type: object
                required: [manifests, next]
                properties:
                  manifests:
                    type: array
                    items:
                      type: object
                      required: [entity_uri, key_id, issued_at, expires_at, status, sha256, log_index]
                      properties:
                        entity_uri: {$ref: "#/components/schemas/URI"}
                        key_id: {type: string}
                        issued_at: {$ref: "#/components/schemas/Time"}
                        expires_at: {$ref: "#/components/schemas/Time"}
                        status: {type: string, enum: [valid, expired, revoked, suspended]}
                        withheld: {description: How many listed entities are not granted., type: integer}
                        sha256: {$ref: "#/components/schemas/Hash"}
                        log_index: {$ref: "#/components/schemas/Count"}
                  next: {description: Null on the last page., type: string, nullable: true}
        "400": *s400
        default: *other
  /v1/federation/revocations:
    post:
      tags: [manifests]
      operationId: revoke
      summary: Revoke a key
      description: It needs no token. The revoked key signs it, or a later key, or a recovery key.
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Revocation"}}}}
      responses:
        "200": &logged {$ref: "#/components/responses/Logged"}
        "400": *s400
        "403": &s403 {$ref: "#/components/responses/Forbidden"}
        "404": *s404
        "409": *s409
        "413": *s413
        "422": *s422
        default: *other
  /v1/admin/retirements:
    post:
      tags: [manifests]
      operationId: retire
      summary: End an authority, and free its entities
      security: *token
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [entity_uri]
              properties:
                entity_uri: {$ref: "#/components/schemas/URI"}
                reason: {type: string}
                manifest_sha256: {$ref: "#/components/schemas/Hash"}
      responses: {"200": *logged, "400": *s400, "401": *s401, "403": *s403, "404": *s404, "409": *s409, "413": *s413, default: *other}

  /log/checkpoint:
    get:
      tags: [log]
      operationId: checkpoint
      summary: The signed checkpoint
      parameters: [*witnessed, *witness]
      responses:
        "200": {description: A C2SP tlog-checkpoint., content: &text {text/plain: {schema: {type: string}}}}
        "400": *s400
        "409": *s409
        default: *other
  /log/tile/{level}/{index}:
    get:
      tags: [log]
      operationId: tile
      summary: A C2SP tile of hashes
      parameters:
        - {name: level, in: path, required: true, schema: {type: integer, minimum: 0, maximum: 63}}
        - &tile {$ref: "#/components/parameters/tile"}
      responses:
        "200": {description: It may be cached for ever., content: &bytes {application/octet-stream: {schema: {type: string, format: binary}}}}
        "404": *s404
        default: *other
  /log/tile/entries/{index}:
    get:
      tags: [log]
      operationId: entryBundle
      summary: A C2SP bundle of leaves
      parameters: [*tile]
      responses: {"200": {description: It may be cached for ever., content: *bytes}, "404": *s404, default: *other}
  /v1/log/proof/{index}:
    get:
      tags: [log]
      operationId: entryProof
      summary: The proof of an entry
      parameters: [{name: index, in: path, required: true, schema: {$ref: "#/components/schemas/Count"}}, *witnessed, *witness]
      responses:
        "200": {description: The proof., content: {text/plain: {schema: {$ref: "#/components/schemas/Proof"}}}}
        "400": *s400
        "404": *s404
        "409": *s409
        default: *other
  /v1/log/consistency:
    get:
      tags: [log]
      operationId: consistency
      summary: The RFC 6962 proof that the log at one size extends the log at another
      parameters:
        - {name: from, in: query, required: true, schema: {$ref: "#/components/schemas/Count"}}
        - {name: to, in: query, required: true, schema: {$ref: "#/components/schemas/Count"}}
      responses:
        "200":
          description: The proof.
          content:
            application/json:
              schema: {type: object, required: [hashes], properties: {hashes: {type: array, items: {type: string, format: byte}}}}
        "400": *s400
        default: *other
  /v1/log/documents/{sha256}:
    get:
      tags: [log]
      operationId: document
      summary: A logged document, current or not
      parameters: [{name: sha256, in: path, required: true, schema: {$ref: "#/components/schemas/Hash"}}]
      responses:
        "200": {description: Its JCS form., content: {application/json: {schema: {$ref: "#/components/schemas/Document"}}}}
        "304": *s304
        "400": *s400
        "404": *s404
        default: *other
  /v1/log/events:
    get:
      tags: [log]
      operationId: events
      summary: Leaves with their documents
      parameters:
        - *from
        - *limit
        - {name: wait, in: query, description: "Seconds to wait for an event at `from`; more than 50 count as 50.", schema: {type: number, minimum: 0}}
      responses:
        "200":
          description: A page, and a checkpoint that covers it.
          content:
            application/json:
              schema:
                type: object
                required: [events, checkpoint, next]
                properties:
                  events: {type: array, items: {$ref: "#/components/schemas/Event"}}
                  checkpoint: {type: string}
                  next: {$ref: "#/components/schemas/Count"}
        "400": *s400
        default: *other

  /v1/federation/peers:
    get:
      tags: [peers]
      operationId: listPeers
      summary: The peers, oldest first
      security: *token
      responses:
        "200":
          description: All of them.
          content:
            application/json:
              schema: {type: object, required: [peers], properties: {peers: {type: array, items: {$ref: "#/components/schemas/Peer"}}}}
        "401": *s401
        "403": *s403
        default: *other
    post:
      tags: [peers]
      operationId: registerPeer
      summary: Ask to become a peer, as a Stigmem node does
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Declaration"}}}}
      responses:
        "201":
          description: It waits for the operator.
          content:
            application/json:
              schema:
                type: object
                required: [peer_id, status, verified_at]
                properties:
                  peer_id: {type: string}
                  status: {$ref: "#/components/schemas/PeerState"}
                  verified_at: {type: string, format: date-time, nullable: true}
        "400": *s400
        "403": *s403
        "409": *s409
        "413": *s413
        "422": *s422
        default: *other
  /v1/federation/peers/{id}/approve:
    post:
      tags: [peers]
      operationId: approvePeer
      summary: Approve a node that is listed
      security: *token
      parameters: [&id {$ref: "#/components/parameters/id"}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [pubkey_fingerprint]
              properties:
                pubkey_fingerprint: {$ref: "#/components/schemas/Fingerprint"}
                allow: {$ref: "#/components/schemas/Allow"}
                follow_retirements: &followRetirements
                  description: >-
                    When the peer retires an authority that came from it alone, retire it here too.
                    If absent, the peer keeps its setting, which is false at first.
                  type: boolean
      responses: &peerResponses
        "200": {description: The peer., content: {application/json: {schema: {$ref: "#/components/schemas/Peer"}}}}
        "400": *s400
        "401": *s401
        "403": *s403
        "404": *s404
        "409": *s409
        "413": *s413
        "422": *s422
        "502": &s502 {$ref: "#/components/responses/BadGateway"}
        default: *other
  /v1/admin/peers:
    post:
      tags: [peers]
      operationId: addPeer
      summary: Approve the node at a URL, and try the handshake
      description: With the new fingerprint of a peer that has reset its identity, this moves the pin and retires the peer's old keys here.
      security: *token
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [url, fingerprint]
              properties:
                url: {type: string}
                fingerprint: {$ref: "#/components/schemas/Fingerprint"}
                allow: {$ref: "#/components/schemas/Allow"}
                follow_retirements: *followRetirements
                token: {description: For a Stigmem node that demands one. It is never stored., type: string}
      responses: *peerResponses
  /v1/admin/probe:
    post:
      tags: [peers]
      operationId: probePeer
      summary: Ask the node at a URL who it is, and store nothing
      security: *token
      requestBody: {required: true, content: {application/json: {schema: {type: object, required: [url], properties: {url: {type: string}}}}}}
      responses: *peerResponses
  /v1/admin/peers/{id}:
    delete:
      tags: [peers]
      operationId: removePeer
      summary: Remove a peer; what it has brought in stays
      security: *token
      parameters: [*id]
      responses: *peerResponses
  /v1/admin/peers/{id}/pull:
    post:
      tags: [peers]
      operationId: pullManifest
      summary: Take one manifest from a Stigmem node
      security: *token
      parameters: [*id]
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, required: [entity], properties: {entity: {$ref: "#/components/schemas/URI"}, token: {type: string}}}
      responses: {"200": *proven, "400": *s400, "401": *s401, "403": *s403, "404": *s404, "409": *s409, "413": *s413, "422": *s422, "502": *s502, default: *other}
  /v1/federation/conflicts:
    get:
      tags: [peers]
      operationId: conflicts
      summary: What peers have offered and been refused, or done wrong, and the disputes
      parameters:
        - *from
        - *limit
        - {name: subject, in: query, description: "Only those about this URI, or about the authority that holds it.", schema: {type: string}}
        - {name: open, in: query, description: "If true, only the open disputes.", schema: {type: boolean}}
      responses:
        "200":
          description: A page. With `subject` it may be short or empty, and still have a `next`.
          content:
            application/json:
              schema:
                type: object
                required: [conflicts, next]
                properties:
                  conflicts: {type: array, items: {$ref: "#/components/schemas/Conflict"}}
                  next: {$ref: "#/components/schemas/Next"}
        "400": *s400
        default: *other
  /v1/admin/disputes/{id}:
    delete:
      tags: [peers]
      operationId: dismissDispute
      summary: Dismiss a dispute, by the id of its conflict
      description: If it is a peer's retirement that has suspended the authority, the authority is served again.
      security: *token
      parameters: [*id]
      responses:
        "200": {description: The conflict., content: {application/json: {schema: {$ref: "#/components/schemas/Conflict"}}}}
        "400": *s400
        "401": *s401
        "403": *s403
        "404": *s404
        default: *other
  /v1/federation/handshake/hello:
    post:
      tags: [peers]
      operationId: hello
      summary: Begin a handshake, and get the challenge
      requestBody: {required: true, content: &handshake {application/json: {schema: {$ref: "#/components/schemas/Handshake"}}}}
      responses: &handshakeResponses
        {"200": {description: The next message., content: *handshake}, "400": *s400, "403": *s403, "409": *s409, "413": *s413, "422": *s422, default: *other}
  /v1/federation/handshake/answer:
    post:
      tags: [peers]
      operationId: answer
      summary: Answer the challenge, and get the verdict
      requestBody: {required: true, content: *handshake}
      responses: *handshakeResponses
  /witness/add-checkpoint:
    post:
      tags: [peers]
      operationId: cosign
      summary: Have a peer's checkpoint cosigned, as in C2SP tlog-witness
      requestBody: {required: true, content: *text}
      responses:
        "200": {description: The cosignature's line., content: *text}
        "400": *s400
        "403": *s403
        "404": *s404
        "409":
          description: The size last cosigned, which is not the `old` that was sent; or `log_forked` or `checkpoint_stale`.
          content:
            text/x.tlog.size: {schema: {type: string}}
            application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}
        "413": *s413
        "422": *s422
        default: *other
  /witness/checkpoint:
    get:
      tags: [peers]
      operationId: witnessedCheckpoint
      summary: The newest checkpoint that the node has followed or cosigned of another log
      parameters: [{name: origin, in: query, required: true, schema: {type: string}}]
      responses: {"200": {description: "The checkpoint, or nothing.", content: *text}, default: *other}

  /v1/um/evaluate:
    post:
      tags: [universal]
      operationId: evaluate
      summary: Evaluate a Universal Manifest, and sign the receipt
      description: Any token may. Only an admin's may set `context.now`. A rejection is a receipt too.
      security: *token
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [manifest]
              properties:
                manifest: {description: "The manifest, or a string of its text, which need not be JSON."}
                context: {description: The evaluation context. An unknown member is an error., type: object, additionalProperties: true}
                anchor: {description: Log the receipt's hash., type: boolean}
                previous: {$ref: "#/components/schemas/Receipt"}
      responses:
        "200": {description: The receipt., content: {application/json: {schema: {$ref: "#/components/schemas/Receipt"}}}}
        "400": *s400
        "401": *s401
        "403": *s403
        "409": *s409
        "413": *s413
        "422": *s422
        default: *other
  /v1/um/status:
    post:
      tags: [universal]
      operationId: setManifestStatus
      summary: Register, suspend, reinstate or revoke a Universal Manifest
      description: With no token, a manifest that is registered can be suspended or revoked. All else needs the right `publish`.
      security: [{token: []}, {}]
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/Statement"}}}}
      responses:
        "200": *logged
        "400": *s400
        "401": *s401
        "403": *s403
        "409": *s409
        "413": *s413
        "422": *s422
        default: *other
  /v1/um/status/{manifestId}:
    get:
      tags: [universal]
      operationId: manifestStatus
      summary: The status of a Universal Manifest
      parameters:
        - {name: manifestId, in: path, required: true, description: Percent-encoded., schema: {type: string}}
        - {name: key, in: query, description: "The signer's key, blinded for this id. Without it, the answer is that of whichever key spoke first.", schema: {$ref: "#/components/schemas/Key"}}
        - {name: proof, in: query, description: 1 adds the statement's proof., schema: {$ref: "#/components/schemas/Count"}}
        - {$ref: "#/components/parameters/witnessed"}
      responses:
        "200":
          description: The status.
          headers: {ETag: {description: "The cursor, in quotes.", required: true, schema: {type: string}}}
          content:
            application/json:
              schema:
                type: object
                required: [manifestId, status, updatedAt, cursor, nextCheck, statement]
                properties:
                  manifestId: {type: string}
                  status: {type: string, enum: [active, suspended, revoked]}
                  updatedAt: {$ref: "#/components/schemas/Time"}
                  cursor: {description: "A number that grows with each change, and is the same at every node.", type: string}
                  nextCheck: {description: An ISO 8601 duration., type: string}
                  statement: {$ref: "#/components/schemas/Statement"}
                  proof: {$ref: "#/components/schemas/Proof"}
        "304": {description: "`If-None-Match` has the cursor."}
        "400": *s400
        "404": *s404
        "409": *s409
        default: *other
  /v1/um/sessions:
    post:
      tags: [universal]
      operationId: stepSession
      summary: Take one step of a bilateral session
      description: It needs no token. `session.state` is the state that the message asks for.
      requestBody: {required: true, content: {application/json: {schema: {$ref: "#/components/schemas/SessionMessage"}}}}
      responses:
        "200": {description: "The session in that state, and the node's part.", content: {application/json: {schema: {$ref: "#/components/schemas/SessionMessage"}}}}
        "400": *s400
        "404": *s404
        "409": *s409
        "410": {$ref: "#/components/responses/Gone"}
        "413": *s413
        "422": *s422
        default: *other
  /.well-known/um-resolvers:
    get:
      tags: [universal]
      operationId: resolvers
      summary: The node's DID, and the nodes whose statuses it has
      responses:
        "200":
          description: The node is first, and then its active peers.
          content:
            application/json:
              schema:
                type: object
                required: [did, resolvers]
                properties:
                  did: {description: The `did:key` of its identity key., type: string}
                  resolvers:
                    type: array
                    items:
                      type: object
                      required: [did, nodeId, url, statusEndpoint]
                      properties: {did: {type: string}, nodeId: {type: string}, url: {type: string}, statusEndpoint: {type: string}}
        default: *other

  /authorize:
    post:
      tags: [gate]
      operationId: authorize
      summary: Decide on a Uniplex request
      description: Needs no token. A node with no gate policy answers 404.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: true
              description: It has a `passport` or a `session_token`, and an `action` or the `scope` of a session. The profile says what else it needs.
              properties:
                uni_version: {type: string, enum: ["2026-01-25"]}
                request_id: {type: string}
                passport: {type: object, additionalProperties: true}
                session_token: {type: object, additionalProperties: true}
                action: {type: string}
                parameters: {type: object, additionalProperties: true}
                target: {type: string}
                resource: {type: string}
                issued_at: {$ref: "#/components/schemas/Time"}
                nonce: {type: string}
                pop: {type: object, additionalProperties: true}
                request_type: {type: string, enum: [session_grant]}
                scope:
                  type: object
                  required: [actions]
                  properties:
                    actions: &strings {type: array, items: {type: string}}
                    resources: *strings
                    max_calls: {$ref: "#/components/schemas/Count"}
                    duration_seconds: {$ref: "#/components/schemas/Count"}
                pop_binding: {type: object, required: [method, jwk_thumbprint], properties: {method: {type: string, enum: [dpop]}, jwk_thumbprint: {type: string}}}
                delegated_to: {type: string}
      responses:
        "200":
          description: The decision, to allow or to deny.
          content:
            application/json:
              schema:
                type: object
                required: [uni_version, request_id, decision, reason_codes, decision_at, gate, attestation]
                properties:
                  uni_version: {type: string}
                  request_id: {type: string}
                  decision: {type: string, enum: [allow, deny]}
                  reason_codes: *strings
                  warnings: *strings
                  obligations: *strings
                  decision_at: {$ref: "#/components/schemas/Time"}
                  gate: {type: object, required: [id, profile, version], properties: {id: {type: string}, profile: {type: string, enum: [L1, L2, L3]}, version: {type: string}}}
                  subject:
                    description: Who was allowed. There is no `issuer` for a passport that only its own key has signed.
                    type: object
                    properties: {agent_id: {type: string}, delegate: {type: string}, issuer: {type: string}, tier: {type: string}}
                  evidence:
                    description: The log entry of the issuer's manifest, or of the passport's revocation.
                    type: object
                    properties: {origin: {type: string}, index: {$ref: "#/components/schemas/Count"}}
                  session_token: {type: object, additionalProperties: true}
                  remaining_calls: {$ref: "#/components/schemas/Count"}
                  attestation: {type: object, additionalProperties: true, required: [attestation_id, request_id, decision]}
                  anchor: {description: "The attestation's hash, if that is on its way into the log.", type: string}
                  debug: {type: object, properties: {hint: {type: string}, expected: *strings}}
        "400": *s400
        "404": *s404
        "413": *s413
        default: *other
  /v1/attestations/{sha256}:
    get:
      tags: [gate]
      operationId: attestationAnchor
      summary: The proof of an attestation's anchor
      parameters: [{name: sha256, in: path, required: true, description: "Of its JCS form, in hex.", schema: {type: string}}, *witnessed, *witness]
      responses:
        "200": {description: The proof., content: {text/plain: {schema: {$ref: "#/components/schemas/Proof"}}}}
        "400": *s400
        "404": *s404
        "409": *s409
        default: *other
  /v1/passports/revocations:
    post:
      tags: [gate]
      operationId: revokePassport
      summary: Revoke a passport, or some of its actions
      description: Needs the right `publish`. If an earlier statement has revoked as much, the reply has that.
      security: *token
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: true
              required: [type, issuer, key_id, passport_id, revoked_at, signature]
              properties:
                type: {type: string, enum: [passport_revocation]}
                issuer: {$ref: "#/components/schemas/URI"}
                key_id: {type: string}
                passport_id: {type: string}
                revoked_actions: *strings
                passport_sha256: {description: "The hex hash of what the passport's signature covers, to spare any other with its id.", type: string}
                revoked_at: {$ref: "#/components/schemas/Time"}
                reason: {type: string}
                signature: {description: "By the issuer's current key, over the JCS form of the rest.", type: string}
      responses:
        "200": *logged
        "400": *s400
        "401": *s401
        "403": *s403
        "404": *s404
        "409": *s409
        "413": *s413
        "422": *s422
        default: *other
    get:
      tags: [gate]
      operationId: passportRevocations
      summary: What an issuer has revoked of a passport
      parameters:
        - {name: issuer, in: query, required: true, schema: {type: string}}
        - {name: passport_id, in: query, required: true, schema: {type: string}}
      responses:
        "200":
          description: Oldest first.
          content: {application/json: {schema: {type: object, required: [revocations], properties: {revocations: {type: array, items: {$ref: "#/components/schemas/Event"}}}}}}
        "400": *s400
        default: *other
  /.well-known/stigmem:
    get:
      tags: [node]
      operationId: describeNode
      summary: The node's names and keys, by its own word
      responses:
        "200":
          description: The node.
          content:
            application/json:
              schema:
                type: object
                required: [version, node_id, node_url, auth, federation, federation_pubkey, federation_endpoints, log]
                properties:
                  version: {description: That of the Stigmem protocol., type: string}
                  node_id: {$ref: "#/components/schemas/URI"}
                  node_url: {type: string}
                  auth: {type: string, enum: [required]}
                  federation: {type: string, enum: [enabled]}
                  federation_pubkey: {$ref: "#/components/schemas/Key"}
                  federation_endpoints: {type: object, required: [manifest, peers], properties: {manifest: {type: string}, peers: {type: string}}}
                  log:
                    type: object
                    required: [origin, vkey, url, witness_vkey]
                    properties:
                      origin: {type: string}
                      vkey: {$ref: "#/components/schemas/VKey"}
                      url: {type: string}
                      witness_vkey: {$ref: "#/components/schemas/VKey"}
        default: *other
  /.well-known/stigmem-manifest.json:
    get:
      tags: [node]
      operationId: nodeManifest
      summary: The node's own manifest
      responses: {"200": *manifest, "304": *s304, "404": *s404, default: *other}
  /v1/admin/node/rotate:
    post:
      tags: [node]
      operationId: rotateNodeKey
      summary: Move the node to a new identity key
      description: >-
        A cluster takes an unused key from its keys folder, and answers 400 if that has none.
        Without `reset`, the answer is also 400 if the node lacks its current key, or that key is revoked.
      security: *token
      requestBody:
        required: false
        content:
          application/json:
            schema:
              type: object
              properties:
                reset:
                  description: >-
                    Retire the node's id, and start a new chain with no link from the old key.
                    The operator of each peer must add the node again, with the new fingerprint.
                  type: boolean
      responses: {"200": *proven, "400": *s400, "401": *s401, "403": *s403, "409": *s409, "413": *s413, default: *other}
  /v1/admin/tokens:
    get:
      tags: [node]
      operationId: listTokens
      summary: The tokens, revoked ones too, oldest first
      security: *token
      responses:
        "200":
          description: Their records, without the tokens themselves.
          content:
            application/json:
              schema: {type: object, required: [tokens], properties: {tokens: {type: array, items: {$ref: "#/components/schemas/Token"}}}}
        "401": *s401
        "403": *s403
        default: *other
    post:
      tags: [node]
      operationId: createToken
      summary: Create a token
      security: *token
      requestBody:
        required: true
        content:
          application/json:
            schema: {type: object, required: [name, right], properties: {name: {type: string}, right: {$ref: "#/components/schemas/Right"}}}
      responses:
        "201": {description: "Its record, with the token, this once.", content: &tokenRecord {application/json: {schema: {$ref: "#/components/schemas/Token"}}}}
        "400": *s400
        "401": *s401
        "403": *s403
        "413": *s413
        default: *other
  /v1/admin/tokens/{id}:
    delete:
      tags: [node]
      operationId: revokeToken
      summary: Revoke a token
      security: *token
      parameters: [*id]
      responses: {"200": {description: Its record., content: *tokenRecord}, "401": *s401, "403": *s403, "404": *s404, default: *other}
  /v1/admin/backup:
    get:
      tags: [node]
      operationId: backup
      summary: A consistent copy of the node, without its keys
      security: *token
      responses:
        "200":
          description: A tar archive. One that is cut short lacks its last member, `sha256`.
          content: {application/x-tar: {schema: {type: string, format: binary}}}
        "401": *s401
        "403": *s403
        default: *other
  /v1/status:
    get:
      tags: [node]
      operationId: status
      summary: How the node is doing, by its own word
      description: An admin's token adds `problem`, and the peers that have not been admitted. Any other is passed over.
      security: [{}, {token: []}]
      responses:
        "200": {description: The status., content: {application/json: {schema: {$ref: "#/components/schemas/Status"}}}}
        default: *other
  /healthz:
    get:
      tags: [node]
      operationId: health
      summary: Whether the process answers
      responses: {"200": {description: It does., content: *text}}
  /readyz:
    get:
      tags: [node]
      operationId: readiness
      summary: Whether the log takes writes
      responses: {"200": {description: It does., content: *text}, "503": *other}
  /metrics:
    get:
      tags: [node]
      operationId: metrics
      summary: Metrics, for Prometheus
      responses: {"200": {description: Each name starts with `fednode_`., content: *text}, default: *other}
  /openapi.yaml:
    get:
      tags: [node]
      operationId: describeAPI
      summary: This description
      responses: {"200": {description: It., content: {application/yaml: {}}}, "304": *s304, default: *other}
  /:
    get:
      tags: [node]
      operationId: explorer
      summary: The explorer, for a browser
      responses: {"200": {description: Its page., content: {text/html: {}}}, "304": *s304, default: *other}
  /explorer/{file}:
    get:
      tags: [node]
      operationId: explorerFile
      summary: A file of the explorer, whose names may change
      parameters: [{name: file, in: path, required: true, schema: {type: string}}]
      responses: {"200": {description: The file., content: {"*/*": {}}}, "304": *s304, "404": *s404, default: *other}

components:
  securitySchemes:
    token:
      type: http
      scheme: bearer
      description: Each of the rights `evaluate`, `publish` and `admin` includes those before it. All but evaluating and publishing takes `admin`. A node's first token is `admin.token` in its data folder.

  parameters:
    entity: {name: entity, in: path, required: true, description: "A URI, percent-encoded. It is decoded exactly once.", schema: {type: string}, example: "https://example.org/agent"}
    id: {name: id, in: path, required: true, schema: {type: string}}
    tile: {name: index, in: path, required: true, description: "As C2SP tlog-tiles writes it, with its slashes not encoded: `007`, `x001/234` or `007.p/5`.", schema: {type: string}}
    from: {name: from, in: query, description: The `next` of the page before., schema: {$ref: "#/components/schemas/Count"}}
    limit: {name: limit, in: query, description: "More than 1,000 count as 1,000. A page also ends at about 4 MiB.", schema: {type: integer, minimum: 1, default: 100}}
    witnessed: {name: witnessed, in: query, description: Answer under the newest checkpoint with this many cosignatures., schema: {$ref: "#/components/schemas/Count"}}
    witness: {name: witness, in: query, description: Only these witnesses count., schema: {type: array, items: {$ref: "#/components/schemas/VKey"}}}

  responses:
    Manifest:
      description: The manifest in JCS form, with nothing added.
      headers: {ETag: {description: "Its hash, in quotes.", required: true, schema: {type: string}}}
      content: {application/json: {schema: {$ref: "#/components/schemas/Manifest"}}}
    Proven:
      description: A manifest and its proof.
      content:
        application/json:
          schema:
            type: object
            required: [manifest, proof]
            properties: {manifest: {$ref: "#/components/schemas/Manifest"}, proof: {$ref: "#/components/schemas/Proof"}}
    Logged:
      description: A checkpoint covers it.
      content:
        application/json:
          schema:
            type: object
            required: [document, log_entry, proof]
            properties:
              document: {$ref: "#/components/schemas/Document"}
              log_entry: {$ref: "#/components/schemas/LogEntry"}
              proof: {$ref: "#/components/schemas/Proof"}
    BadRequest:
      description: |
        - 400 `malformed_json`: the body is not I-JSON.
        - 400 `invalid_request`: a parameter or a member is missing or wrong.
      content: &problem {application/problem+json: {schema: {$ref: "#/components/schemas/Problem"}}}
    Unauthenticated:
      description: |
        - 401 `unauthenticated`: there is no token, or it is unknown or revoked.
      content: *problem
    Forbidden:
      description: |
        - 403 `forbidden`: the token lacks the right, a peer its client certificate, or the request would change the node's own id.
        - 403 `handshake_replayed`: the nonces are not those of this handshake, or are spent.
        - 403 `handshake_reflected`: the message is not the one that is due.
        - 403 `handshake_misdirected`: it is for another node.
        - 403 `checkpoint_invalid`: the log's key did not sign the checkpoint.
      content: *problem
    NotFound:
      description: |
        - 404 `not_found`: there is no such entity, entry, document, tile, token, peer, dispute, status, session or route.
        - 404 `expired`: the entity's manifest has expired.
        - 404 `revoked`: the entity's key is revoked.
      content: *problem
    Conflict:
      description: |
        - 409 `rotation_required`: the key is not the pinned one, and no chain leads from that.
        - 409 `key_reused`: the new key, or its id, is in the authority's history.
        - 409 `key_revoked`: a revoked key has signed.
        - 409 `authority_suspended`: the only peer that the authority came from has retired it.
        - 409 `stale_manifest`: it is not later than the current one.
        - 409 `entity_conflict`: another authority holds one of the entities.
        - 409 `recovery_key_changed`: `recovery_key` has changed with no new recovery link.
        - 409 `not_witnessed_yet`: the cosignatures are not there; ask again after `Retry-After`.
        - 409 `not_allowed`: a pulled manifest is outside the peer's allow list.
        - 409 `fingerprint_mismatch`: the fingerprint is not that of the node's key.
        - 409 `already_registered`: the node is listed, or another peer has its id.
        - 409 `peer_forked`: the peer must be removed before it is approved again.
        - 409 `log_forked`: the node has another root for this size.
        - 409 `checkpoint_stale`: the witness has known a larger checkpoint of the log for over five seconds.
        - 409 `log_key_changed`: a peer's log key or witness key is not the pinned one.
        - 409 `stale_status`: the statement is not later than the one in force.
        - 409 `status_final`: the manifest is revoked.
        - 409 `chain_closed`: the previous receipt has a successor, or its chain has expired.
        - 409 `session_state`: the message is not the session's next.
      content: *problem
    Gone:
      description: |
        - 410 `session_expired`: the session's time is up.
      content: *problem
    TooLarge:
      description: |
        - 413 `too_large`: the body is over 1 MiB for a manifest, 4 MiB for an evaluation, 2 MiB in a session, 128 KiB from a peer, 4 KiB for a status, or else 64 KiB.
      content: *problem
    Unprocessable:
      description: |
        - 422 `invalid_manifest`: a member is missing or wrong, or over its limit.
        - 422 `invalid_revocation`: a member is missing or wrong.
        - 422 `signature_invalid`: the key did not sign this content.
        - 422 `expired`: `expires_at` has come.
        - 422 `not_yet_valid`: `issued_at`, or the `rotated_at` of a new link, is over 60 seconds ahead.
        - 422 `rotation_invalid`: the chain is wrong in itself.
        - 422 `handshake_invalid`: the form, the signature or the credentials are wrong.
        - 422 `log_inconsistent`: the consistency proof fails.
        - 422 `invalid_status`: a member of the statement is missing, wrong or unknown.
        - 422 `chain_broken`: the previous receipt is not one of this node's.
        - 422 `session_invalid`: the message is malformed, or not of this session.
      content: *problem
    BadGateway:
      description: |
        - 502 `unreachable`: the other node gave no answer.
        - 502 `timeout`: it was too slow.
        - 502 `reply_too_large`: it sent too much.
        - 502 `bad_reply`: it did not answer as a node does.
        - 502 `peer_refused`: it said no.
        - 502 `fetch_refused`: its URL may not be called.
      content: *problem
    Trouble:
      description: |
        - 405 `method_not_allowed`: see the `Allow` header.
        - 429 `rate_limited`: this client is over a limit.
        - 429 `waiting_list_full`: 100 nodes wait for approval.
        - 500 `internal`: the cause is in the node's output, under the request's id.
        - 503 `unavailable`: the node is overloaded or cannot write. A write may yet take effect, and to send it again is safe.
      headers: {Retry-After: {description: "Seconds, with a 429 or a 503.", schema: {type: integer}}}
      content: *problem

  schemas:
    URI: {description: "Absolute, and compared byte for byte.", type: string, maxLength: 8192, example: "https://example.org"}
    Time: {description: "RFC 3339, with any fraction and any offset.", type: string, example: "2030-01-31T12:00:00Z"}
    Count: {type: integer, format: int64, minimum: 0}
    Next: {description: Null on the last page., type: integer, format: int64, nullable: true}
    Hash: {description: SHA-256., type: string, pattern: "^[0-9a-f]{64}$"}
    Key: {description: An Ed25519 key in base64url., type: string, pattern: "^[A-Za-z0-9_-]{43}=?$"}
    Signature: {description: "Ed25519 over the JCS form less the signature, in base64url.", type: string, pattern: "^[A-Za-z0-9_-]{86}(==)?$"}
    VKey: {description: "A key in signed-note form, `name+id+key`.", type: string}
    Fingerprint: {description: "`sha256:` and the hex SHA-256 of the text of `federation_pubkey`.", type: string}
    Allow: {description: "The URI prefixes that a peer may bring in; `*` is all. Left out, its list stays.", type: array, items: {type: string}}
    Right: {type: string, enum: [admin, publish, evaluate]}
    PeerState: {type: string, enum: [pending_approval, pending_remote, active, rejected, removed, forked]}
    Proof: {description: "C2SP tlog-proof text, whose `extra` line holds the leaf.", type: string, pattern: "^c2sp\\.org/tlog-proof@v1\\n"}
    Document: {description: "What a leaf names: a manifest, a revocation, a retirement, a status statement or a peer's terms.", type: object, nullable: true, additionalProperties: true}
    Problem:
      type: object
      required: [type, title, status, code, detail]
      properties:
        type: {type: string}
        title: {type: string}
        status: {type: integer}
        code: {description: Stable. Each response lists its own., type: string}
        detail: {description: For people. It names the member at fault., type: string}
    Manifest:
      description: Unknown members are kept, signed and ignored.
      type: object
      additionalProperties: true
      required: [entity_uri, entities, public_key, key_id, issued_at, expires_at, signature]
      properties:
        manifest_version: {description: Absent in the Stigmem spelling., type: integer, enum: [1]}
        entity_uri: {$ref: "#/components/schemas/URI"}
        entities: {type: array, maxItems: 10000, items: {$ref: "#/components/schemas/URI"}}
        public_key: {$ref: "#/components/schemas/Key"}
        key_id: {type: string, minLength: 1}
        recovery_key: {$ref: "#/components/schemas/Key"}
        rotation_events: {description: Oldest first., type: array, maxItems: 1000, items: {$ref: "#/components/schemas/Link"}}
        issued_at: {$ref: "#/components/schemas/Time"}
        expires_at: {$ref: "#/components/schemas/Time"}
        signature: {$ref: "#/components/schemas/Signature"}
    Link:
      description: A handover, signed by the old key or by `recovery_key`. It has the members of one spelling.
      type: object
      additionalProperties: true
      required: [new_key_id, rotated_at, signature]
      properties:
        old_key_id: {type: string}
        public_key: {$ref: "#/components/schemas/Key"}
        previous_key_id: {description: Stigmem's `old_key_id`., type: string}
        new_public_key: {$ref: "#/components/schemas/Key"}
        previous_public_key: {$ref: "#/components/schemas/Key"}
        new_key_id: {type: string}
        recovery_key: {$ref: "#/components/schemas/Key"}
        rotated_at: {$ref: "#/components/schemas/Time"}
        signature: {$ref: "#/components/schemas/Signature"}
    Revocation:
      type: object
      additionalProperties: true
      required: [type, entity_uri, key_id, revoked_at, reason, signature]
      properties:
        type: {type: string, enum: [key_revocation]}
        entity_uri: {$ref: "#/components/schemas/URI"}
        key_id: {type: string}
        revoked_key: {$ref: "#/components/schemas/Key"}
        successors: {description: Also revoke every key that ordinary rotations reach from it. Only a recovery key may sign this., type: boolean}
        revoked_at: {$ref: "#/components/schemas/Time"}
        reason: {type: string}
        signature: {$ref: "#/components/schemas/Signature"}
    Statement:
      type: object
      additionalProperties: false
      required: [type, id_sha256, key, status, updated_at, signature]
      properties:
        type: {type: string, enum: [um_status]}
        id_sha256: {$ref: "#/components/schemas/Hash"}
        key: {$ref: "#/components/schemas/Key"}
        status: {type: string, enum: [active, suspended, revoked]}
        updated_at: {$ref: "#/components/schemas/Time"}
        signature: {$ref: "#/components/schemas/Signature"}
    Receipt:
      description: A Universal Manifest that is a receipt. These are the members that tie it to its evaluation and its chain.
      type: object
      additionalProperties: true
      required: [manifestId, manifestHash, outcome, evaluatorId, chainId, seq, sessionKeyAuthorization, events, receiptSignature, signature]
      properties:
        manifestId: {type: string}
        manifestHash: {description: The multihash of the manifest's JCS form., type: string}
        outcome: {type: string, enum: [accepted, accepted-with-warnings, accepted-partial, rejected]}
        evaluatorId: {type: string}
        clockOverridden: {description: An admin has set the clock., type: boolean}
        exchangeId: {type: string}
        chainId: {type: string}
        seq: {$ref: "#/components/schemas/Count"}
        prevHash: {type: string}
        sessionKeyAuthorization: &object {type: object, additionalProperties: true}
        events: {type: array, items: *object}
        transparencyAnchor:
          type: object
          required: [logId, inclusionProof, anchoredAt]
          properties: {logId: {type: string}, inclusionProof: {$ref: "#/components/schemas/Proof"}, anchoredAt: {$ref: "#/components/schemas/Time"}}
        receiptSignature: *object
        signature: *object
    SessionMessage:
      type: object
      required: [session]
      properties:
        session:
          type: object
          required: ["@type", sessionId, exchangeId, participants, initiatedAt, expiresAt, state]
          properties:
            "@type": {type: string, enum: ["um:BilateralSession"]}
            sessionId: {$ref: "#/components/schemas/URI"}
            exchangeId: {type: string}
            participants:
              type: array
              minItems: 2
              maxItems: 2
              items: {type: object, required: [did, role], properties: {did: {type: string}, role: {type: string, enum: [initiator, responder]}}}
            initiatedAt: {$ref: "#/components/schemas/Time"}
            expiresAt: {$ref: "#/components/schemas/Time"}
            state: {type: string, enum: [initiated, manifests-exchanged, receipts-exchanged, completed]}
        challenge: {type: string}
        manifest: *object
        receipt: {$ref: "#/components/schemas/Receipt"}
        acknowledged: {$ref: "#/components/schemas/Receipt"}
    LogEntry:
      type: object
      required: [log_id, log_index, leaf_hash, integrated_time]
      properties:
        log_id: {type: string}
        log_index: {$ref: "#/components/schemas/Count"}
        leaf_hash: {description: "The document's hash, as Stigmem nodes give it, and not a Merkle leaf's.", type: string}
        integrated_time: {description: Unix seconds., type: integer, format: int64}
    Event:
      type: object
      required: [index, leaf, document]
      properties:
        index: {$ref: "#/components/schemas/Count"}
        leaf:
          type: object
          required: [v, type, time]
          properties:
            v: {type: integer, enum: [1]}
            type: {description: "`manifest.published`, `key.revoked`, `authority.retired`, `authority.suspended`, `authority.resumed`, `rival.recorded`, `peer.admitted`, `peer.removed`, `status.changed`, `receipt.anchored`, `passport.revoked`, `attestation.anchored` or `index.root`.", type: string}
            time: {$ref: "#/components/schemas/Time"}
            subject: {$ref: "#/components/schemas/URI"}
            sha256: {$ref: "#/components/schemas/Hash"}
            via: {$ref: "#/components/schemas/URI"}
            accepted_at: {$ref: "#/components/schemas/Time"}
            rules: {description: "The version of the rules that judged the event, if it is not the first.", type: integer}
            withheld: {description: How many of the manifest's entities this entry does not grant., type: integer}
            withheld_mask: {description: "Which: a bitmap in base64url over the manifest's distinct URIs, its own first.", type: string}
            size: {$ref: "#/components/schemas/Count"}
            root: {$ref: "#/components/schemas/Hash"}
        document: {$ref: "#/components/schemas/Document"}
        proof: {$ref: "#/components/schemas/Proof"}
    Token:
      type: object
      required: [id, name, right, created_at]
      properties:
        id: {type: string}
        name: {type: string}
        right: {$ref: "#/components/schemas/Right"}
        created_at: {$ref: "#/components/schemas/Time"}
        revoked_at: {$ref: "#/components/schemas/Time"}
        token: {type: string}
    Peer:
      type: object
      required: [peer_id, node_id, node_url, status, unlogged, established_at, fingerprint, allow, allowed_scopes, log_size, behind, refused, cosigned_size]
      properties:
        peer_id: {type: string}
        node_id: {description: Empty until it has been reached., type: string}
        node_url: {type: string}
        status: {description: "A PeerState, or empty for a probe.", type: string}
        reason: {description: Why it is not active., type: string}
        unlogged: {description: "It is a Stigmem node, and has no log.", type: boolean}
        established_at: {type: string, format: date-time, nullable: true}
        fingerprint: {$ref: "#/components/schemas/Fingerprint"}
        vkey: {$ref: "#/components/schemas/VKey"}
        witness_vkey: {$ref: "#/components/schemas/VKey"}
        allow: {$ref: "#/components/schemas/Allow"}
        allowed_scopes: {type: array, items: {type: string}}
        follow_retirements: {description: Its retirements take effect here too., type: boolean}
        log_size: {$ref: "#/components/schemas/Count"}
        behind: {$ref: "#/components/schemas/Count"}
        refused: {$ref: "#/components/schemas/Count"}
        disputes: {description: How many are open with it. Set only in the list of peers., type: integer}
        withheld: {description: Entities of its manifests that are not granted. Set only in the list of peers., type: integer}
        cosigned_size: {$ref: "#/components/schemas/Count"}
        last_contact: {$ref: "#/components/schemas/Time"}
        last_error: {$ref: "#/components/schemas/PeerError"}
        witness_error: {$ref: "#/components/schemas/PeerError"}
    PeerError:
      type: object
      required: [time, code, detail, ongoing]
      properties: {time: {$ref: "#/components/schemas/Time"}, code: {type: string}, detail: {type: string}, ongoing: {type: boolean}}
    Conflict:
      type: object
      required: [id, time, peer_id, node_id, kind, code, detail]
      properties:
        id: {$ref: "#/components/schemas/Count"}
        time: {$ref: "#/components/schemas/Time"}
        peer_id: {description: Empty for a manifest that a publisher sent to this node., type: string}
        node_id: {type: string}
        kind: {type: string, enum: [refusal, equivocation, fork, fault, call]}
        code: {type: string}
        subject: {type: string}
        detail: {type: string}
        resolved: {description: The node has taken the document since., type: boolean}
        open: {description: "It is a dispute: a signed key change, or a peer's retirement, that contradicts what the node holds now.", type: boolean}
        dismissed: {description: It is a dispute that the operator has closed., type: boolean}
        evidence: {description: What `fednode verify` checks offline., type: object, nullable: true, additionalProperties: true}
    Declaration:
      type: object
      additionalProperties: true
      required: [node_id, node_url, federation_pubkey, allowed_scopes, signed_at, declaration_sig]
      properties:
        node_id: {$ref: "#/components/schemas/URI"}
        node_url: {type: string}
        federation_pubkey: {$ref: "#/components/schemas/Key"}
        allowed_scopes: {type: array, items: {type: string}}
        signed_at: {$ref: "#/components/schemas/Time"}
        declaration_sig: {type: string}
    Handshake:
      description: A hello has the required members. A challenge and an answer add the sender's credentials, and a verdict `status`.
      type: object
      required: [purpose, initiator, responder, initiator_nonce]
      properties:
        purpose: {type: string, pattern: "^fednode/handshake/v1/(hello|challenge|answer|verdict)$"}
        initiator: {$ref: "#/components/schemas/URI"}
        responder: {$ref: "#/components/schemas/URI"}
        initiator_nonce: {type: string}
        responder_nonce: {type: string}
        recipient_key: {$ref: "#/components/schemas/Key"}
        declaration: {$ref: "#/components/schemas/Declaration"}
        manifest: {$ref: "#/components/schemas/Manifest"}
        proof: {$ref: "#/components/schemas/Proof"}
        vkey: {$ref: "#/components/schemas/VKey"}
        witness_vkey: {$ref: "#/components/schemas/VKey"}
        status: {type: string, enum: [approved, pending, refused]}
        signature: {$ref: "#/components/schemas/Signature"}
    Status:
      type: object
      required: [version, admin, time, started_at, ready, log_size, checkpoint_at, unsigned, authorities, own_expires_at, peers, witnesses, writes, write_seconds, refusals]
      properties:
        version: {type: string}
        admin: {description: The caller's token was an admin's., type: boolean}
        time: {$ref: "#/components/schemas/Time"}
        started_at: {$ref: "#/components/schemas/Time"}
        ready: {description: The log takes writes., type: boolean}
        problem: {description: Why it does not., type: string}
        owner: {description: "Only in a cluster: whether the process that answered has the lease.", type: boolean}
        log_size: {$ref: "#/components/schemas/Count"}
        checkpoint_at: {description: The time of the checkpoint's last entry., type: string}
        unsigned: {description: Entries that wait for a checkpoint., type: integer}
        authorities:
          type: object
          required: [valid, expired, revoked]
          properties:
            valid: {type: integer}
            expired: {type: integer}
            revoked: {type: integer}
            suspended: {type: integer}
            next_to_expire: {$ref: "#/components/schemas/URI"}
            next_expires_at: {$ref: "#/components/schemas/Time"}
        disputes: {description: How many are open., type: integer}
        withheld: {description: Entities that manifests list and have not been granted., type: integer}
        own_expires_at: {$ref: "#/components/schemas/Time"}
        identity_problem: {description: "Present if the node's own manifest or its key needs attention. An admin is told why.", type: string}
        peers:
          type: array
          items:
            type: object
            required: [node_id, status, behind]
            properties:
              node_id: {type: string}
              status: {$ref: "#/components/schemas/PeerState"}
              behind: {$ref: "#/components/schemas/Count"}
              disputes: {type: integer}
              withheld: {type: integer}
              failing: {description: The code of an error that is ongoing., type: string}
        witnesses:
          type: array
          items:
            type: object
            required: [vkey, cosigned_size]
            properties:
              vkey: {$ref: "#/components/schemas/VKey"}
              node_id: {description: Absent for an outside witness., type: string}
              cosigned_size: {$ref: "#/components/schemas/Count"}
              cosigned_at: {$ref: "#/components/schemas/Time"}
        writes: {description: Writes that have succeeded since the start., type: integer}
        write_seconds: {description: How long they took together., type: number}
        refusals: {description: "Problem replies since the start, by code.", type: object, additionalProperties: {type: integer}}
