package main

import (
	"crypto/sha256"
	"fmt"
	"slices"

	"github.com/fednode/fednode/internal/testdoc"
)

type lookupVector struct {
	Name string `json:"name"`
	// Tree maps each entity to its value. Root is its hash.
	Tree   map[string]string `json:"tree"`
	Root   string            `json:"root"`
	VKey   string            `json:"vkey"`
	Entity string            `json:"entity"`
	Reply  string            `json:"reply"`
	Code   string            `json:"code"`
	Result string            `json:"result,omitempty"`
}

// A registry maps each entity to the document that stands for it.
type registry map[string]doc

func (r registry) index() testdoc.Index {
	index := testdoc.Index{}
	for entity, document := range r {
		index.Set(document, entity)
	}
	return index
}

var lookupLog = newSigner(origin, "log key")

func (r registry) rootLeaf() doc {
	return doc{"v": 1, "type": "index.root", "time": testdoc.At(0), "size": 6, "root": fmt.Sprintf("%x", r.index().Root())}
}

func (r registry) reply(entity string) doc {
	siblings, end := r.index().Path(entity)
	reply := doc{"document": r[entity], "leaf": nil, "proof": prove(r.rootLeaf().JCS(), 6, 7, origin, lookupLog)}
	for key, value := range end {
		reply["leaf"] = doc{"key": fmt.Sprintf("%x", key), "value": fmt.Sprintf("%x", value)}
	}
	texts := []string{}
	for _, sibling := range siblings {
		texts = append(texts, fmt.Sprintf("%x", sibling))
	}
	return reply.With("siblings", texts)
}

func (r registry) vector(name, entity string, reply doc, code, result string) lookupVector {
	v := lookupVector{
		name, map[string]string{}, fmt.Sprintf("%x", r.index().Root()), lookupLog.vkey, entity, string(reply.JCS()), code, result,
	}
	for entity, document := range r {
		v.Tree[entity] = document.Hash()
	}
	return v
}

// absent returns an entity whose path ends in another's leaf, or else in nothing.
func (r registry) absent(inLeaf bool) string {
	for i := range 1000 {
		entity := fmt.Sprint("urn:absent:", i)
		if _, end := r.index().Path(entity); (len(end) == 1) == inLeaf {
			return entity
		}
	}
	panic("the tree has no such path")
}

func lookupVectors() []lookupVector {
	const invalid = "lookup_invalid"
	m := testdoc.Version(acme, a, 0, agent, "urn:1", "urn:2", "urn:3", "urn:4", "urn:5", "urn:6")
	empty, one := registry{}, registry{acme: under(a)}
	r := registry{
		acme: m, agent: m, "urn:1": m, "urn:2": m, "urn:3": m, "urn:4": m, "urn:5": m, "urn:6": m,
		"urn:revoked": testdoc.Revocation("urn:revoked", b, b), "urn:unlisted": m,
		"urn:b": testdoc.Manifest("urn:b", b), "urn:c": testdoc.Manifest("urn:c", c),
	}
	good, siblings := r.reply(agent), r.reply(agent)["siblings"].([]string)
	honest := func(r registry, name, entity, result string) lookupVector {
		return r.vector(name, entity, r.reply(entity), ok, result)
	}
	refused := func(name, code string, reply doc) lookupVector { return r.vector(name, agent, reply, code, "") }
	under := func(leaf doc, by signer) doc { return good.With("proof", prove(leaf.JCS(), 6, 7, origin, by)) }
	return []lookupVector{
		honest(empty, "an empty tree", acme, "absent"),
		honest(one, "the only entity", acme, "manifest"),
		honest(one, "beside the only entity", agent, "absent"),
		honest(r, "a listed entity", agent, "manifest"),
		honest(r, "a revoked key", "urn:revoked", "revocation"),
		honest(r, "a path that ends in another's leaf", r.absent(true), "absent"),
		honest(r, "a path that ends in nothing", r.absent(false), "absent"),

		refused("another entity's path", invalid, r.reply(acme)),
		refused("another entity's path as an absence", invalid, r.reply(acme).With("document", nil)),
		refused("no leaf", invalid, good.With("leaf", nil).With("document", nil)),
		refused("no document", invalid, good.With("document", nil)),
		refused("another document", invalid, good.With("document", testdoc.Version(acme, a, 1, agent))),
		refused("a sibling too few", invalid, good.With("siblings", siblings[1:])),
		refused("a sibling too many", invalid, good.With("siblings", append(slices.Clone(siblings), fmt.Sprintf("%x", [sha256.Size]byte{})))),
		refused("a sibling that is no hash", "malformed_proof", good.With("siblings", append([]string{"00"}, siblings[1:]...))),
		refused("the root of another tree", invalid, under(one.rootLeaf(), lookupLog)),
		refused("a root of entries that follow it", invalid, under(r.rootLeaf().With("size", 7), lookupLog)),
		refused("an entry that is no root", "leaf_mismatch", under(r.rootLeaf().With("type", "other"), lookupLog)),
		refused("another log's root", "checkpoint_invalid", under(r.rootLeaf(), newSigner(origin, "stranger"))),
		r.vector("a manifest that does not name the entity", "urn:unlisted", r.reply("urn:unlisted"), invalid, ""),
		one.vector("a document beside an absence", agent, one.reply(agent).With("document", m), invalid, ""),
	}
}
