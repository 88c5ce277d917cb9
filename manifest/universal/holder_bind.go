package universal

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/did"
	"github.com/fednode/fednode/manifest/universal/internal/credential"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

// bind makes the proofs that each claim's holderBinding calls for.
func (d Draft) bind(t Terms) (_ Draft, err error) {
	claims := d.list("claims")
	for i, c := range claims {
		switch binding, _ := ijson.Inner(c.Get("holderBinding")); {
		case binding.Text("mode") == shape.ReciprocalControl:
			binding, err = t.proveControl(binding, d.doc.Text("@id"))
			claims[i] = c.With("holderBinding", binding.Bytes())
		case binding.Text("mode") == shape.SDJWTKeyBinding && t.Challenge != "":
			claims[i], err = t.bindKey(c, binding.Text("cnfThumbprint"))
		}
		if err != nil {
			return Draft{}, fmt.Errorf("claims[%d].holderBinding: %w", i, err)
		}
	}
	if claims == nil {
		return d, nil
	}
	return d.withList("claims", claims), nil
}

// proveControl makes the two proofs of reciprocal control, which are signatures
// of the manifest's ID. If the bound DID's key was not given, it keeps that
// DID's existing proof, provided that the ID has not changed.
func (t Terms) proveControl(binding ijson.Object, id string) (ijson.Object, error) {
	provers := map[string]Signer{"subjectProof": t.Signer}
	bound := binding.Text("boundDid")
	signers := append([]Signer{t.Signer}, t.Others...)
	at := slices.IndexFunc(signers, func(s Signer) bool {
		return s.Ref != "" && did.Base(s.Ref) == bound || pubkey.Equal(localKey(bound), s.Key.Public())
	})
	if at >= 0 {
		provers["boundDidProof"] = signers[at]
	} else if t.NewID || !binding.Has("boundDidProof") {
		return binding, fmt.Errorf("none of the given keys belongs to %.200q, which must sign the manifest's id", bound)
	}
	for member, s := range provers {
		signature, err := pubkey.Sign(s.Key, []byte(id))
		if err != nil {
			return binding, err
		}
		binding = binding.WithText(member, syntax.FormatBase64URL(signature))
	}
	return binding, nil
}

// bindKey puts a key binding JWT on the first SD-JWT among a claim's proofs.
func (t Terms) bindKey(claim ijson.Object, thumbprint string) (ijson.Object, error) {
	signers := append([]Signer{t.Signer}, t.Others...)
	holder := slices.IndexFunc(signers, func(s Signer) bool { return pubkey.Thumbprint(s.Key.Public()) == thumbprint })
	if holder < 0 {
		return claim, errors.New("no key given has its cnfThumbprint")
	}
	proofs := ijson.Items(claim.Get("claimProof"))
	at := slices.IndexFunc(proofs, func(p ijson.Raw) bool { return strings.Contains(credential.Token(p), "~") })
	if at < 0 {
		return claim, errors.New("claimProof has no SD-JWT as a proofValue")
	}
	token, err := credential.Bind(credential.Token(proofs[at]), signers[holder].Key, t.Challenge, t.Audience, t.Now)
	entry, _ := ijson.Inner(proofs[at]) // a bare token is wrapped in a new entry
	proofs[at] = entry.WithText("proofValue", token).Bytes()
	return claim.With("claimProof", ijson.Array(proofs, func(p ijson.Raw) ijson.Raw { return p })), err
}
