package universal

import (
	"errors"
	"fmt"
	"slices"

	"github.com/fednode/fednode/internal/ijson"
	"github.com/fednode/fednode/internal/pubkey"
	"github.com/fednode/fednode/internal/syntax"
	"github.com/fednode/fednode/manifest/universal/internal/credential"
	"github.com/fednode/fednode/manifest/universal/internal/shape"
)

const deviceType = "um:Device"

// verifyDevices checks the device attestations (part O9.2). v0.3 does not
// define these entries, so there they are left unprocessed.
func (x *evaluation) verifyDevices() {
	for _, d := range x.m.Devices {
		id := d.Text("@id")
		if x.m.Version == shape.V03 || id == "" || !shape.HasType(d, deviceType) {
			x.noteUnprocessed("device", d.Text("@type"), id)
			continue
		}
		s := DeviceStatus{DeviceID: id}
		s.Status, s.Explanation = classify(x.checkDevice(d))
		x.Receipt.DeviceStatuses = append(x.Receipt.DeviceStatuses, s)
	}
}

type deviceAttestation struct {
	class, model, manufacturer string
	proof                      ijson.Raw
}

func readDeviceAttestation(f *ijson.Fields) deviceAttestation {
	ijson.OptionalText(f, "attestedAt", syntax.Time)
	return deviceAttestation{
		class:        ijson.Text(f, "deviceClass", syntax.NonEmpty),
		model:        ijson.Text(f, "modelHash", syntax.NonEmpty),
		manufacturer: ijson.OptionalText(f, "manufacturer", syntax.NonEmpty),
		proof:        ijson.Value(f, "attestation", func(raw []byte) (ijson.Raw, error) { return raw, nil }),
	}
}

func (x *evaluation) checkDevice(device ijson.Object) error {
	if !device.Has("deviceAttestation") {
		return selfAsserted.errorf("it has no deviceAttestation, so its capabilities are not verified")
	}
	f := &ijson.Fields{Object: device}
	a := ijson.Value(f, "deviceAttestation", ijson.Nested(readDeviceAttestation))
	if f.Err() != nil {
		return f.Err()
	}
	if len(x.context.TrustedManufacturers) == 0 {
		return untrusted.errorf("the context has no trustedManufacturers")
	}
	credentials, err := x.credentials().Verify(a.proof)
	if err != nil {
		return fmt.Errorf("deviceAttestation.attestation: %w", err)
	}
	c := credentials[0]
	switch {
	case !slices.Contains(x.context.TrustedManufacturers, c.Issuer):
		return untrusted.errorf("%.200q is not among the trustedManufacturers", c.Issuer)
	case a.manufacturer != "" && a.manufacturer != c.Issuer:
		return errors.New("deviceAttestation.manufacturer: is not the attestation's issuer")
	case c.Attributes.Text("deviceClass") != a.class || c.Attributes.Text("modelHash") != a.model:
		return errors.New("the attestation is not of this deviceClass and modelHash")
	case c.Subject != device.Text("@id") && !x.madeGesture(c):
		return errors.New("the attestation does not name this device")
	}
	if _, err := x.checkCredentialStatus(c); err != nil {
		return err
	}
	x.presence.isDeviceBound = x.presence.isDeviceBound || x.madeGesture(c)
	return nil
}

// madeGesture reports whether c is about the authenticator that made the
// liveness attestation. Anyone can copy a device attestation, so only this ties
// it to the holder.
func (x *evaluation) madeGesture(c credential.Credential) bool {
	p := x.presence
	if p.key == nil {
		return false
	}
	// Only a did:key or did:jwk identifies a single device; other DIDs can have
	// many keys.
	return c.Confirms() == pubkey.Thumbprint(p.key) || pubkey.Equal(localKey(c.Subject), p.key)
}
