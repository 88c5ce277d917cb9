package failure

import (
	"crypto/tls"
	"errors"
	"io/fs"
	"net"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/manifest"
)

// A hintedError knows a better next step than its code suggests.
type hintedError struct {
	error
	hint string
}

func (e hintedError) Unwrap() error { return e.error }

func WithHint(err error, hint string) error { return hintedError{err, hint} }

func HintFor(err error) string {
	if e, ok := errors.AsType[hintedError](err); ok {
		return e.hint
	}
	if hint, ok := hints[refusal.Of(err)]; ok {
		return hint
	}
	switch {
	case errors.As(err, new(*tls.CertificateVerificationError)):
		return "if the node's certificate is from a private CA, give that as --tls-ca FILE"
	case errors.As(err, new(*net.OpError)):
		return "check that the node is running (fednode serve), and that --data or --node names it"
	case errors.Is(err, fs.ErrNotExist) && FileOf(err) != "":
		return "check the path"
	}
	return ""
}

// AboutOwnID replaces the hint about tokens for a node's refusal of a manifest for its own id.
func AboutOwnID(err error, m *manifest.Manifest, node client.Node) error {
	if errors.Is(err, refusal.Forbidden) && m.EntityURI() == node.ID {
		return WithHint(err, "no token allows this; to change the node's key, use fednode node rotate")
	}
	return err
}

const keepTheEvidence = "do not rely on this node until its operator has explained it; the signed checkpoints are kept in the --state folder"

var hints = map[refusal.Code]string{
	refusal.TooLarge:         "list fewer entities, or split them between authorities",
	refusal.MalformedJSON:    "correct the file at that place",
	refusal.InvalidManifest:  "correct that member, then sign again: fednode manifest sign FILE",
	refusal.SignatureInvalid: "the file changed after it was signed; if the change is yours: fednode manifest sign FILE",
	refusal.Expired:          "its owner can issue a new one: fednode manifest renew FILE --publish",
	refusal.NotYetValid:      "check the clocks of the signer and the verifier",
	refusal.RotationInvalid:  "start from the last good manifest and change keys with: fednode manifest rotate FILE",
	refusal.RotationRequired: "start from the current manifest (fednode resolve URI --save NEW-FILE), and change keys with: fednode manifest rotate FILE",
	refusal.KeyReused:        "start from the current manifest and let it make a new key: fednode manifest rotate FILE",
	refusal.KeyRevoked:       "a revoked key can sign nothing more; the recovery key can: fednode manifest recover FILE --recovery-key KEY",
	refusal.StaleManifest:    "if this is the version that should count, give it a later date: fednode manifest renew FILE --publish",
	refusal.EntityConflict:   "its holder must drop it first, or leave it out: fednode manifest renew FILE --drop URI",

	refusal.RecoveryKeyChanged: "keep the recovery key, or change it with: fednode manifest recover FILE --recovery-key KEY --new-recovery-key NEW",
	refusal.InvalidRevocation:  "make the revocation with: fednode key revoke MANIFEST",
	refusal.Suspended:          "the node's operator sees the dispute with: fednode conflicts --open",
	refusal.KeyUnchained:       "do not rely on this node; if the entity's owner confirms the new key, remove that file",
	refusal.LookupInvalid:      "do not rely on this node; fednode audit shows whether its log is sound",
	refusal.LookupStale:        "the node cannot write, or is hiding a change; ask again, or ask another node",
	refusal.CosignatureStale:   "the node has lost its witnesses, or is showing its past; ask another node",

	refusal.NotAllowed:          "to allow it, give the whole new list: fednode peer approve PEER --allow PREFIX",
	refusal.FingerprintMismatch: "ask its operator for the output of fednode node show; if that is what you gave, another node is answering at the URL",
	refusal.AlreadyRegistered:   "fednode peer list shows the peers",
	refusal.PeerForked:          "fednode conflicts shows the evidence",
	refusal.FetchRefused:        "add the peer by its URL, or start the node with --allow-private-fetch",
	refusal.NotWitnessedYet:     "try again shortly; the node's operator sees with fednode peer show why a peer does not cosign",
	refusal.NotCosigned:         "get a cosigned proof: fednode resolve URI --witness KEY --save FILE",
	refusal.EvidenceInvalid:     "do not rely on it; if the file was changed, export it again with fednode conflicts --export FOLDER",

	refusal.StatusFinal: "issue a new manifest: fednode um sign FILE --new-id",

	refusal.Unauthenticated: "give a token in FEDNODE_TOKEN or --token-file; a node's first is admin.token in its data folder",
	refusal.Forbidden:       "use a token with the admin right",
	refusal.NotFound:        "this is the node's word, without proof; URIs match byte for byte, so check the case and any final slash",
	refusal.Revoked:         "this is the node's word, without proof; ask the entity's owner for its new manifest",
	refusal.Unavailable:     "try again shortly",
	refusal.RateLimited:     "try again shortly, or ask the node's operator for a higher limit",
	refusal.Internal:        "ask the node's operator",

	refusal.MalformedProof:    "get the proof again: fednode resolve URI --save FILE",
	refusal.CheckpointInvalid: "check that the key is that of the log which gave the proof",
	refusal.InclusionInvalid:  "the proof is damaged or forged; get it again: fednode resolve URI --save FILE",
	refusal.LeafMismatch:      "check that the proof was saved for this version of the manifest",
	refusal.LogKeyChanged:     "another node may be answering in its place; if the operator confirms the new key, pass it as --vkey or remove the pin",
	refusal.LogShrank:         keepTheEvidence,
	refusal.LogInconsistent:   keepTheEvidence,
	refusal.BadReply:          "check that the URL is that of a fednode; if it is, tell its operator",
}
