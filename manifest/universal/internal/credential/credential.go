// Package credential verifies W3C Verifiable Credentials: JWT and SD-JWT
// credentials, those secured with eddsa-jcs-2022, and presentations of any of
// these. It fetches only keys, never a JSON-LD context.
package credential

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/did"
)

// Skew is how far another party's clock may differ from the verifier's.
const Skew = 60 * time.Second

// These errors mean that a proof could not be checked, as opposed to being
// invalid.
var (
	ErrUnresolved  = errors.New("cannot be resolved")
	ErrUnsupported = errors.New("is not supported")
)

// A Verifier checks the proofs in one manifest.
type Verifier struct {
	Now time.Time
	// Keys is [did.Document.Find] on controller's document. If the document
	// cannot be resolved, the error matches [ErrUnresolved].
	Keys func(controller, ref string, purposes did.Purpose) ([]did.Key, error)
	// Holder is who must have signed a presentation.
	Holder string
	// Challenge and Audience are the evaluator's, if it has them. A presentation
	// may use ManifestID as its challenge instead.
	Challenge, Audience, ManifestID string
}

// A Credential is one whose signature and dates have been verified.
type Credential struct {
	ID, Issuer string
	// Subject is empty if the credential names none.
	Subject string
	Types   []string
	// Attributes is what the issuer says of the subject.
	Attributes ijson.Object
	// Key is the issuer's key that signed the credential.
	Key did.Key
	// StatusRef is a status endpoint, if the credential or its proof entry names
	// one.
	StatusRef string
	// RefSigned means that StatusRef is in the credential, so the issuer signed
	// it.
	RefSigned bool
	// Listed means that the credential names a status list, which is never
	// fetched.
	Listed bool

	confirmation ijson.Object
	// disclosed and keyBinding are the two parts of an SD-JWT.
	disclosed, keyBinding string
}

// Verify returns the credentials in one proof entry. There is at least one.
func (v Verifier) Verify(entry ijson.Raw) ([]Credential, error) {
	wrapper, _ := ijson.Inner(entry) // a string has no members
	credentials, err := v.entry(entry, wrapper)
	if err != nil {
		return nil, err
	}
	if len(credentials) == 0 {
		return nil, errors.New("the presentation contains no credential")
	}
	named := wrapper.Text("verificationMethod")
	if named != "" && !slices.ContainsFunc(credentials, func(c Credential) bool { return v.isKeyOf(c, named) }) {
		return nil, fmt.Errorf("verificationMethod %.200q is not the key that signed a credential", named)
	}
	for i, c := range credentials {
		// The holder wrote the wrapper, so the credential's own statusRef takes
		// precedence.
		credentials[i].StatusRef, credentials[i].RefSigned = cmp.Or(c.StatusRef, wrapper.Text("statusRef")), c.StatusRef != ""
	}
	return credentials, nil
}

func (v Verifier) isKeyOf(c Credential, ref string) bool {
	keys, _ := v.Keys(c.Issuer, ref, did.AssertionMethod)
	return slices.ContainsFunc(keys, func(k did.Key) bool { return k.ID == c.Key.ID })
}

// entry verifies one proof entry. It recognizes the form of the proof by its
// structure, because proofType is optional.
func (v Verifier) entry(entry ijson.Raw, wrapper ijson.Object) ([]Credential, error) {
	if wrapper.Has("proof") {
		found, err := v.document(wrapper)
		// The holder may have added these members after the document was signed, so
		// try again without them.
		if bare := wrapper.Without("proofType", "proofPurpose", "verificationMethod", "statusRef"); err != nil && len(bare.Bytes()) < len(entry) {
			return v.document(bare)
		}
		return found, err
	}
	if token := Token(entry); token != "" {
		return v.token(token, true)
	}
	if entry.Kind() == '"' || wrapper.Text("proofType") == "evidence-pointer" {
		return nil, fmt.Errorf("a proof that is given by reference %w", ErrUnresolved)
	}
	return nil, fmt.Errorf("a proof with no JWT and no proof member %w", ErrUnsupported)
}

// Token returns the JWT or SD-JWT that a value is or wraps, or else "".
func Token(value ijson.Raw) string {
	token, isText := ijson.AsText(value)
	if wrapper, _ := ijson.Inner(value); !isText {
		token = cmp.Or(wrapper.Text("proofValue"), wrapper.Text("id"))
	}
	if enveloped, ok := strings.CutPrefix(token, "data:application/"); ok {
		_, token, _ = strings.Cut(enveloped, ",")
	}
	if strings.Count(token, ".") < 2 || strings.Contains(token, ":") {
		return ""
	}
	return token
}

// presented verifies the credentials of a presentation that Holder has signed.
func (v Verifier) presented(vp ijson.Object, challenge string, audiences []string) (credentials []Credential, err error) {
	switch holder := idOf(vp.Get("holder")); {
	case holder != "" && holder != v.Holder:
		return nil, fmt.Errorf("the presentation's holder is %.200q, not the manifest's subject", holder)
	case challenge != "" && v.Challenge != "" && challenge != v.Challenge && challenge != v.ManifestID:
		return nil, errors.New("the presentation answers another challenge")
	case audiences != nil && v.Audience != "" && !slices.Contains(audiences, v.Audience):
		return nil, errors.New("the presentation is for another audience")
	}
	for _, item := range ijson.Items(vp.Get("verifiableCredential")) {
		var found []Credential
		switch doc, _ := ijson.Inner(item); {
		case doc.Has("proof"):
			found, err = v.securedCredential(doc)
		case Token(item) != "":
			found, err = v.token(Token(item), false)
		case item.Kind() == '"':
			err = fmt.Errorf("a credential that is given by reference %w", ErrUnresolved)
		default:
			err = errors.New("a credential in the presentation is not signed")
		}
		if err != nil {
			return nil, err
		}
		credentials = append(credentials, found...)
	}
	return credentials, nil
}

// read extracts the fields of a credential in the W3C data model, and checks
// its dates.
func (v Verifier) read(vc ijson.Object) (c Credential, err error) {
	c = Credential{
		ID: vc.Text("id"), Issuer: idOf(vc.Get("issuer")), Types: typesOf(vc),
		StatusRef: vc.Text("statusRef"), Listed: vc.Has("credentialStatus"),
	}
	subjects := ijson.Items(vc.Get("credentialSubject"))
	if len(subjects) != 1 {
		return c, fmt.Errorf("a credential with %d subjects %w", len(subjects), ErrUnsupported)
	}
	if c.Attributes, err = ijson.Inner(subjects[0]); err != nil {
		return c, fmt.Errorf("credentialSubject: %w", err)
	}
	c.Subject = c.Attributes.Text("id")
	return c, v.checkDates(vc, ijson.TextItem(syntax.Time), []string{"validFrom", "issuanceDate"}, []string{"validUntil", "expirationDate"})
}

// checkDates checks the current time against those of the start and end members
// that are present.
func (v Verifier) checkDates(doc ijson.Object, parse func([]byte) (time.Time, error), starts, ends []string) error {
	f := &ijson.Fields{Object: doc}
	for _, name := range starts {
		if t := ijson.Optional(f, name, parse); t.After(v.Now.Add(Skew)) {
			f.Fail(name, fmt.Errorf("is %s, in the future", syntax.FormatTime(t)))
		}
	}
	for _, name := range ends {
		if t := ijson.Optional(f, name, parse); f.Has(name) && v.Now.After(t.Add(Skew)) {
			f.Fail(name, fmt.Errorf("is %s, so it has expired", syntax.FormatTime(t)))
		}
	}
	return f.Err()
}

func numericDate(raw []byte) (time.Time, error) {
	seconds, err := strconv.ParseFloat(string(raw), 64)
	if err != nil || seconds < 0 || seconds > 1e11 {
		return time.Time{}, errors.New("is not a time in seconds")
	}
	return time.Unix(int64(seconds), 0), nil
}

// signedBy returns the key of controller that ref names and verify accepts.
func (v Verifier) signedBy(controller, ref string, purposes did.Purpose, verify func(crypto.PublicKey) bool) (did.Key, error) {
	if controller == "" {
		return did.Key{}, errors.New("the credential names no issuer")
	}
	// A relative reference is a fragment, with or without the leading "#".
	if _, err := syntax.URI(ref); ref != "" && err != nil {
		ref = controller + "#" + strings.TrimPrefix(ref, "#")
	}
	keys, err := v.Keys(controller, cmp.Or(ref, controller), purposes)
	if err != nil {
		return did.Key{}, err
	}
	if at := slices.IndexFunc(keys, func(k did.Key) bool { return verify(k.Public) }); at >= 0 {
		return keys[at], nil
	}
	return did.Key{}, fmt.Errorf("the signature was not made by %.200q", controller)
}

// idOf returns the ID of a party that is given as a string, or as an object
// with an id.
func idOf(party ijson.Raw) string {
	id, _ := ijson.AsText(party)
	object, _ := ijson.Inner(party)
	return cmp.Or(id, object.Text("id"))
}

func textsOf(value ijson.Raw) (texts []string) {
	for _, item := range ijson.Items(value) {
		text, _ := ijson.AsText(item)
		texts = append(texts, text)
	}
	return texts
}

func typesOf(doc ijson.Object) []string {
	return slices.Concat(textsOf(doc.Get("type")), textsOf(doc.Get("@type")), textsOf(doc.Get("vct")))
}
