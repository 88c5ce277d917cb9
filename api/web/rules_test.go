//go:build browser

package web_test

import (
	"crypto/sha256"
	"errors"
	"flag"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fednode/fednode/internal/refusal"
	"github.com/fednode/fednode/internal/testdoc"
	"github.com/fednode/fednode/manifest"
	"github.com/fednode/fednode/registry/rules"
	"github.com/fednode/fednode/tlog/entry"
)

// A trial is an event that the node's rules have judged.
type trial struct {
	Leaf, Document string
	// Refusal is why the rules refused it. Value is otherwise the hash that acme then looks up to, or "".
	Refusal, Value string
	// OfAgent means that the event is in agent's history too, and Holds that acme holds agent after it.
	OfAgent, Holds bool
}

// A branch is a key, with all the links that lead to it and the recovery key that its manifests name.
type branch struct {
	key, recovery testdoc.Key
	links         []testdoc.Doc
	date          int // of the last link
}

// A schedule makes random events about acme, as owners and thieves might, and judges them by the node's rules.
type schedule struct {
	*rand.Rand
	step         int
	rules        uint64
	isOldLog     bool
	branches     []branch
	current      branch
	recoveryKeys []testdoc.Key
	refused      []testdoc.Doc
	revocations  []testdoc.Doc

	authority *rules.Authority
	trials    []trial
}

func (s *schedule) Authority(string) (*rules.Authority, error) { return s.authority, nil }

func (s *schedule) Holder(entity string) (string, error) {
	if s.authority != nil && slices.Contains(s.authority.Entities, entity) {
		return acme, nil
	}
	return "", nil
}

func (s *schedule) oneIn(n int) bool { return s.IntN(n) == 0 }

func pick[T any](s *schedule, items []T) T { return items[s.IntN(len(items))] }

func (s *schedule) someBranch() branch {
	if s.oneIn(2) {
		return s.current
	}
	return pick(s, s.branches)
}

// grow adds a link to a branch. The node may never see it.
func (s *schedule) grow(from branch) branch {
	next := branch{key: testdoc.NewKey(fmt.Sprint("key ", len(s.branches))), recovery: from.recovery}
	if s.oneIn(6) {
		next.key = next.key.Named(pick(s, []string{"a", "b", pick(s, s.branches).key.ID}))
	}
	// Dates that repeat make ties between recoveries, and earlier ones make links that are out of date.
	next.date = max(from.date, pick(s, []int{s.step, s.step, s.step - s.step%8, s.step - s.step%8, s.step / 2}))
	link := pick(s, []testdoc.LinkFunc{testdoc.Link, testdoc.StigmemLink})(from.key, next.key, next.date)
	if s.oneIn(4) {
		signer := pick(s, []testdoc.Key{from.recovery, s.current.recovery, pick(s, s.recoveryKeys)})
		next.recovery = pick(s, []testdoc.Key{signer, pick(s, s.recoveryKeys)})
		link = testdoc.RecoveryLink(signer)(from.key, next.key, next.date)
		if !s.oneIn(4) {
			link = link.With("entity_uri", acme).With("next_recovery_key", next.recovery.Text()).Signed(signer)
		}
	} else if s.oneIn(8) {
		next.recovery = pick(s, s.recoveryKeys)
	}
	next.links = append(slices.Clone(from.links), link)
	s.branches = append(s.branches, next)
	return next
}

func (s *schedule) publish(b branch) {
	links, entities := b.links, []string{}
	if s.oneIn(2) {
		links = links[s.IntN(len(links)+1):]
	}
	if holder, _ := s.Holder(agent); s.oneIn(3) || holder != "" && !s.oneIn(8) {
		entities = []string{agent}
	}
	m := testdoc.Recoverable(acme, b.recovery, b.key, links...).With("entities", entities).
		With("issued_at", testdoc.At(-365*testdoc.Day+time.Duration(s.step)*time.Minute)).Signed(b.key)
	if s.offer(entry.ManifestPublished, m, s.oneIn(2)) {
		s.current = b
	} else {
		s.refused = append(s.refused, m)
	}
}

func (s *schedule) revoke() {
	if s.revocations != nil && s.oneIn(4) {
		s.offer(entry.KeyRevoked, pick(s, s.revocations), false)
		return
	}
	target, signer := s.someBranch().key, pick(s, s.branches).key
	if s.oneIn(6) {
		target = target.Named(pick(s, s.branches).key.ID)
	}
	if s.oneIn(3) {
		signer = pick(s, s.recoveryKeys)
	}
	r := testdoc.Revocation(acme, target, signer).With("reason", fmt.Sprint(s.step))
	if s.oneIn(2) {
		r = r.With("revoked_key", target.Text())
	}
	if s.oneIn(4) {
		r = r.With("successors", true)
	}
	s.revocations = append(s.revocations, r.Signed(signer))
	s.offer(entry.KeyRevoked, r.Signed(signer), false)
}

func (s *schedule) act() {
	switch n := s.IntN(24); {
	case n < 2:
		s.grow(s.someBranch())
	case n < 9:
		s.publish(s.grow(s.someBranch()))
	case n < 12 || s.authority == nil:
		s.publish(s.someBranch())
	case n < 19:
		s.revoke()
	case s.rules == 0:
		s.rules = rules.Version
	case n < 23 && s.refused != nil:
		s.offer(entry.RivalRecorded, rivalOf(pick(s, s.refused)), false)
	case s.authority.Suspended:
		s.offer(entry.AuthorityResumed, retirementOf(fmt.Sprintf("%x", s.authority.Hash)), false)
	default:
		entryType := pick(s, []string{entry.AuthoritySuspended, entry.AuthorityRetired})
		s.offer(entryType, retirementOf(fmt.Sprintf("%x", s.authority.Hash)), entryType == entry.AuthoritySuspended || s.oneIn(4))
	}
}

func rivalOf(m testdoc.Doc) testdoc.Doc {
	return testdoc.Doc{"type": "rival_manifest", "manifest": string(m.JCS())}
}

func retirementOf(manifestHash string) testdoc.Doc {
	return testdoc.Doc{"type": "authority_retirement", "entity_uri": acme, "manifest_sha256": manifestHash, "reason": "sold"}
}

// offer judges an event, and keeps it as a trial. It reports whether the event is logged.
func (s *schedule) offer(entryType string, doc testdoc.Doc, isRelayed bool) bool {
	e := entry.Entry{Type: entryType, Time: testdoc.Now, Subject: acme, SHA256: sha256.Sum256(doc.JCS()), Rules: s.rules}
	if isRelayed {
		e.Via, e.AcceptedAt = "https://peer.example.org", testdoc.Now
	}
	event, err := rules.Read(e, doc.JCS(), manifest.Policy{At: testdoc.Now, MaxValidity: math.MaxInt64})
	if err != nil {
		return false
	}
	held, _ := s.Holder(agent)
	t := trial{Leaf: string(e.Marshal()), Document: string(doc.JCS()), OfAgent: held != ""}
	change, err := rules.Judge(e, event, s, nil)
	if change.Repeat {
		err = errors.New("it is a repeat")
	}
	if err != nil {
		// The agent's history may not show why, and then the Go client accepts the event too.
		isStricter := s.rules == 0 || s.isOldLog && entryType == entry.KeyRevoked
		t.Refusal, t.OfAgent = err.Error(), t.OfAgent && !isStricter && isForgery(err)
		s.trials = append(s.trials, t)
		return false
	}
	s.authority = event.Apply(s.authority, change)
	if value := s.authority.Value(); value != [sha256.Size]byte{} {
		t.Value = fmt.Sprintf("%x", value)
	}
	t.Holds = slices.Contains(s.authority.Entities, agent)
	t.OfAgent = t.OfAgent || t.Holds
	s.trials = append(s.trials, t)
	return true
}

func isForgery(err error) bool {
	return errors.Is(err, refusal.SignatureInvalid) || errors.Is(err, refusal.RecoveryKeyChanged) || errors.Is(err, refusal.Suspended) ||
		strings.Contains(err.Error(), "no link signed by") || strings.Contains(err.Error(), "signature: key")
}

func newSchedule(seed uint64) []trial {
	s := &schedule{Rand: rand.New(rand.NewPCG(seed, 0)), current: branch{key: k0, recovery: rescue}}
	s.branches, s.recoveryKeys = []branch{s.current}, []testdoc.Key{rescue, testdoc.NewKey("rescue 2"), testdoc.NewKey("rescue 3")}
	s.isOldLog = s.oneIn(4)
	if !s.isOldLog {
		s.rules = rules.Version
	}
	for range s.IntN(4) {
		s.step++
		s.current = s.grow(s.current)
	}
	for range 40 {
		s.step++
		s.act()
	}
	return s.trials
}

// replayTrials demands the node's outcome of each event, in the history of the authority and in that of its
// agent, and returns what kinds of step it has seen.
const replayTrials = `async ({Trials, Acme, Agent}) => {
	const seen = new Set();
	const replay = async (entity, before) => {
		const history = new v.History(entity, (authority, index) => { seen.add("past"); return replay(authority, index) });
		for (const [index, t] of Trials.slice(0, before).entries()) {
			if (entity === Agent && !t.OfAgent) continue;
			const step = await history.add({index, entry: v.parseEntry(v.utf8(t.Leaf))}, v.parse(t.Document)).catch((error) => error);
			const where = "event " + index + " of " + entity + ": ";
			if (t.Refusal && !(step instanceof v.Refusal)) throw new Error(where + "the node refuses it: " + t.Refusal);
			if (!t.Refusal && step instanceof Error) throw new Error(where + "the node accepts it: " + step.message);
			[t.Refusal ? "refused" : step.kind, step.role, step.withSuccessors && "successors", step.ancestors?.length && "ancestors"]
				.forEach((name) => seen.add(name));
			const value = history.head === undefined ? "" : JSON.parse(Trials[history.head].Leaf).sha256;
			if (!t.Refusal && value !== (entity === Acme || t.Holds ? t.Value : "")) throw new Error(where + "the answer differs");
		}
		return history;
	};
	await replay(Acme);
	await replay(Agent);
	return [...seen];
}`

// defaultSeeds keeps the test short, but is enough to produce every kind of step.
const defaultSeeds = 60

var seedCount = flag.Uint64("seeds", defaultSeeds, "how many random histories TestRandomHistoriesAgreeWithGo replays")

func TestRandomHistoriesAgreeWithGo(t *testing.T) {
	type input struct {
		Trials      []trial
		Acme, Agent string
	}
	var seeds []uint64
	for seed := range *seedCount {
		seeds = append(seeds, seed)
	}
	var seen []string
	for batch := range slices.Chunk(seeds, 25) {
		var inputs []input
		for _, seed := range batch {
			inputs = append(inputs, input{newSchedule(seed), acme, agent})
		}
		for i, got := range judge(t, replayTrials, inputs) {
			if got.Code != "ok" {
				t.Errorf("seed %d: %s", batch[i], got.Message)
			}
			seen = append(seen, got.Result)
		}
	}
	if *seedCount < defaultSeeds {
		return // so few histories may lack a rare kind of step
	}
	kinds := strings.Split(strings.Join(seen, ","), ",")
	for kind := range strings.FieldsSeq(`first claim renewal rotation recovery revocation rival retirement suspension resumption
		current itself later formerRecovery rivalRecovery successors ancestors past refused`) {
		if !slices.Contains(kinds, kind) {
			t.Errorf("no schedule has a step of the kind %s", kind)
		}
	}
}
