package keyring_test

import (
	"os"
	"strings"
	"testing"

	"github.com/fednode/fednode/cmd/fednode/internal/failure"
	"github.com/fednode/fednode/cmd/fednode/internal/keyring"
)

func TestAKeyIsCreatedOnlyUnderAPlausibleName(t *testing.T) {
	t.Chdir(t.TempDir())
	if err := os.WriteFile("moved.pub", nil, 0o600); err != nil {
		t.Fatal(err)
	}
	const hex = "5130d7f752c056ac52779790a4927d75d4221d9cd218a468aa0b6e753fbb0b3d"
	for _, name := range []string{
		"a.key", "both", "public-api.key", "republic.pem", "recovery-key-for-example-org-production-2026",
		"RecoveryKeyForExampleOrgProduction2026", hex + ".key", "./" + hex,
	} {
		if key, err := keyring.ReadOrGenerate(name, "m.json"); err != nil || !key.IsNew || key.Path != name {
			t.Errorf("%s: got %q, %v", name, key.Path, err)
		}
	}
	for _, name := range []string{"a.pub", "A.PUB", "a.pub.pem", "a-public.pem", "public_key.pem", "pubkey", "a.crt", "moved", "moved.key"} {
		if _, err := keyring.ReadOrGenerateRecovery(name); err == nil || failure.FileOf(err) != name {
			t.Errorf("%s: got %v", name, err)
		}
	}
	for _, text := range []string{
		"UTDX91LAVqxSd5eQpJJ9ddQiHZzSGKRoqgtudT-7Cz", "UTDX91LAVqxSd5eQpJJ9dd/iHZzSGKRoqgtudT+7Cz0=", hex, hex[:16],
		"ssh-ed25519 AAAAC3NzaC1lZDI1NTE5 me", "did:key:z6Mk", `{"kty":"OKP"}`, "-----BEGIN PRIVATE KEY-----\n" + strings.Repeat("A", 300),
	} {
		_, recovery := keyring.ReadOrGenerateRecovery(text)
		_, created := keyring.ReadOrGenerate(text, "m.json")
		_, signer := keyring.ReadSigner(text)
		_, public := keyring.ReadPublicKey(text)
		for _, err := range []error{recovery, created, signer, public} {
			if err == nil || !strings.Contains(err.Error(), "looks like a key") || strings.Contains(failure.FileOf(err)+err.Error(), text) {
				t.Errorf("%s: got %v, want a refusal that does not repeat it", text, err)
			}
		}
	}
}
