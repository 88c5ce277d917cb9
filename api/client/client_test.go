package client_test

import (
	"errors"
	"testing"
	"time"

	"github.com/fednode/fednode/api/client"
	"github.com/fednode/fednode/audit/watch"
	"github.com/fednode/fednode/gate/trust"
	"github.com/fednode/fednode/internal/testnode"
)

// This is written as a user of the release would write it.
func TestTheReleasedImportPathStillWorks(t *testing.T) {
	n := testnode.Start(t)
	c, err := client.New(client.Config{URL: n.URL, Now: n.Now})
	if err != nil {
		t.Fatal(err)
	}
	ctx, id := t.Context(), n.Info().ID
	record, err := c.Resolve(ctx, id)
	if err != nil || record.Manifest.EntityURI() != id {
		t.Fatalf("Resolve: %+v, %v", record, err)
	}
	if _, err := c.Resolve(ctx, "urn:nobody"); !errors.Is(err, client.ErrNotFound) || client.Code(err) != "not_found" {
		t.Errorf("Resolve of an unknown entity: %v", err)
	}
	if did, err := c.DID(ctx); err != nil || did[:8] != "did:key:" {
		t.Errorf("DID: %q, %v", did, err)
	}
	//nolint:staticcheck // this tests the deprecated function
	if issuer, err := trust.NewRemote(c, time.Minute, n.Now).Issuer(ctx, id); err != nil || issuer == nil {
		t.Errorf("the gate's source: %v, %v", issuer, err)
	}
	var subjects []string
	err = watch.Run(ctx, watch.Config{
		Nodes:    []watch.Node{{Name: "node", Client: c}},
		Prefixes: []string{"*"}, FromStart: true, Once: true, Now: n.Now,
		Report: func(a watch.Alert) error { subjects = append(subjects, a.Authority); return nil },
	})
	if err != nil || len(subjects) == 0 || subjects[0] != id {
		t.Errorf("the watch reported %q, %v", subjects, err)
	}
}
