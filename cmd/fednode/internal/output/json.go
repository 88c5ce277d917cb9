package output

import (
	"time"

	"github.com/fednode/fednode/client"
	"github.com/fednode/fednode/tlog/proof"
)

type Currency struct {
	LogSize      uint64        `json:"log_size"`
	Time         time.Time     `json:"time"`
	RootIndex    uint64        `json:"root_index"`
	Cosignatures []Cosignature `json:"cosignatures,omitempty"`
}

func CurrencyOf(c client.Currency) *Currency {
	if c.Size == 0 {
		return nil
	}
	return &Currency{c.Size, c.Time, c.Root.Index, CosignaturesOf(c.Cosignatures)}
}

type Cosignature struct {
	VKey string    `json:"witness_vkey"`
	Time time.Time `json:"time"`
}

func CosignaturesOf(all []proof.Cosignature) (list []Cosignature) {
	for _, c := range all {
		list = append(list, Cosignature{c.VKey, c.Time})
	}
	return list
}
