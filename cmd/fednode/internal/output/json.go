package output

import (
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/tlog/proof"
)

// A Currency is the JSON form of a verified lookup. It says as of which log size and time an answer
// is current.
type Currency struct {
	LogSize      uint64        `json:"log_size"`
	Time         time.Time     `json:"time"`
	RootIndex    uint64        `json:"root_index"`
	Cosignatures []Cosignature `json:"cosignatures,omitempty"`
}

// CurrencyOf returns the JSON form of c, or nil if no lookup was verified.
func CurrencyOf(c client.Currency) *Currency {
	if c.Size == 0 {
		return nil
	}
	return &Currency{c.Size, c.Time, c.Root.Index, CosignaturesOf(c.Cosignatures)}
}

// A Cosignature is the JSON form of a witness's verified cosignature.
type Cosignature struct {
	VKey string    `json:"witness_vkey"`
	Time time.Time `json:"time"`
}

// CosignaturesOf returns the JSON form of each cosignature.
func CosignaturesOf(all []proof.Cosignature) (list []Cosignature) {
	for _, c := range all {
		list = append(list, Cosignature{c.VKey, c.Time})
	}
	return list
}
