package proof

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/fednode/fednode/internal/text"
)

// A Policy says which logs and witnesses to trust. It is read from a C2SP tlog-policy file:
//
//	log     node.example/log+1f2e3d4c+AQ…
//	witness x1 x1.example+5d1c1b6e+BM… https://x1.example
//	witness x2 x2.example+0a17f3c2+BF…
//	witness y  y.example+77c01a9d+BK…
//	group   x    any x1 x2
//	group   both all x y
//	quorum  both
type Policy struct {
	logs      []string
	witnesses []PolicyWitness
	quorum    *Quorum
}

// A PolicyWitness is a witness line of a [Policy].
type PolicyWitness struct {
	// URL is empty if the line has none. It is not checked.
	VKey, URL string
	// InQuorum is false for a witness that the quorum does not refer to, even through a group.
	InQuorum bool
}

// ParsePolicy reads a C2SP tlog-policy file. It also accepts a comment at the end of a line, a quorum
// line before the definition that it names, and the line endings and encodings of Windows.
func ParsePolicy(data []byte) (*Policy, error) {
	data, err := text.Decode(data)
	if err != nil {
		return nil, err
	}
	p := policyParser{names: map[string]rule{}, members: map[string]bool{}, witnessKeys: witnessSet{}}
	for i, line := range strings.Split(strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(string(data)), "\n") {
		if err := p.readLine(line); err != nil {
			return nil, fmt.Errorf("line %d: %w", i+1, err)
		}
	}
	if p.quorumName == "" {
		return nil, errors.New(`the policy must define a quorum, with a line "quorum NAME" or "quorum none"`)
	}
	if err := p.resolveQuorum(); err != nil {
		return nil, err
	}
	return &p.Policy, nil
}

// Quorum returns the cosignatures that the policy requires. It is nil for "quorum none".
func (p *Policy) Quorum() *Quorum { return p.quorum }

// Witnesses returns the policy's witnesses, in the order of the file.
func (p *Policy) Witnesses() []PolicyWitness { return slices.Clone(p.witnesses) }

// LogKey returns the log key to trust. That is vkey, unless the policy lists logs and vkey is not
// among them. If vkey is empty and the policy lists one log, it is that log's key.
func (p *Policy) LogKey(vkey string) (string, error) {
	switch {
	case len(p.logs) == 0 || slices.Contains(p.logs, vkey):
		return vkey, nil
	case vkey != "":
		return "", fmt.Errorf("the policy does not list the log %.200q", vkey)
	case len(p.logs) > 1:
		return "", fmt.Errorf("the policy lists %d logs, so the node's log key must be given too", len(p.logs))
	}
	return p.logs[0], nil
}

type policyParser struct {
	Policy
	// names has the witnesses and groups, and members those that a group has listed.
	names       map[string]rule
	members     map[string]bool
	witnessKeys witnessSet
	quorumName  string
}

// noQuorum is the predefined name of the quorum that needs no cosignature.
const noQuorum = "none"

func (p *policyParser) readLine(line string) error {
	if strings.ContainsFunc(line, func(r rune) bool { return r < ' ' && r != '\t' || r == 0x7f }) {
		return errors.New("a control character is not allowed")
	}
	fields := strings.FieldsFunc(line, func(r rune) bool { return r == ' ' || r == '\t' })
	if comment := slices.IndexFunc(fields, func(field string) bool { return field[0] == '#' }); comment >= 0 {
		fields = fields[:comment]
	}
	if len(fields) == 0 {
		return nil
	}
	switch fields[0] {
	case "log":
		return p.readLog(fields[1:])
	case "witness":
		return p.readWitness(fields[1:])
	case "group":
		return p.readGroup(fields[1:])
	case "quorum":
		return p.readQuorum(fields[1:])
	}
	// The word is not shown, because a file named by mistake may contain a secret.
	return errors.New("unknown keyword; want log, witness, group or quorum")
}

func (p *policyParser) readLog(args []string) error {
	if len(args) != 1 && len(args) != 2 {
		return errors.New("want log KEY [URL]")
	}
	if _, err := NewVerifier(args[0]); err != nil {
		return err
	}
	publicKey := func(vkey string) string { return strings.SplitN(vkey, "+", 3)[2] }
	if slices.ContainsFunc(p.logs, func(other string) bool { return publicKey(other) == publicKey(args[0]) }) {
		return errors.New("another log has this key")
	}
	p.logs = append(p.logs, args[0])
	return nil
}

func (p *policyParser) readWitness(args []string) error {
	if len(args) != 2 && len(args) != 3 {
		return errors.New("want witness NAME KEY [URL]")
	}
	w, err := p.witnessKeys.add(args[1])
	if err != nil {
		return err
	}
	p.witnesses = append(p.witnesses, PolicyWitness{VKey: args[1], URL: strings.Join(args[2:], "")})
	return p.define(args[0], rule{witness: w})
}

func (p *policyParser) readGroup(args []string) error {
	if len(args) < 3 {
		return errors.New("want group NAME all|any|NUMBER MEMBER..., with at least one member")
	}
	name, threshold, members := args[0], args[1], args[2:]
	group := rule{threshold: len(members)}
	if threshold == "any" {
		group.threshold = 1
	} else if threshold != "all" {
		n, err := strconv.ParseUint(threshold, 10, 31)
		if err != nil || n < 1 || int(n) > len(members) {
			return fmt.Errorf("the threshold is %.80q; want all, any, or a number from 1 to %d", threshold, len(members))
		}
		group.threshold = int(n)
	}
	for _, member := range members {
		r, err := p.lookUp(member)
		if err != nil {
			return err
		}
		if p.members[member] {
			return fmt.Errorf("%.80q is a member twice, and would count twice", member)
		}
		group.members, p.members[member] = append(group.members, r), true
	}
	return p.define(name, group)
}

func (p *policyParser) readQuorum(args []string) error {
	switch {
	case len(args) != 1:
		return errors.New("want quorum NAME")
	case p.quorumName != "":
		return errors.New("a policy has only one quorum line; to combine two, use a group")
	}
	p.quorumName = args[0]
	return nil
}

// resolveQuorum runs after the last line, because nodes have always accepted a quorum line anywhere.
func (p *policyParser) resolveQuorum() error {
	if p.quorumName == noQuorum {
		return nil
	}
	r, ok := p.names[p.quorumName]
	if !ok {
		return fmt.Errorf("quorum: no line defines a witness or a group named %.80q", p.quorumName)
	}
	p.quorum = newQuorum(r)
	for i, w := range p.witnesses {
		p.witnesses[i].InQuorum = slices.Contains(p.quorum.vkeys, w.VKey)
	}
	return nil
}

func (p *policyParser) define(name string, r rule) error {
	if _, taken := p.names[name]; taken || name == noQuorum {
		return fmt.Errorf("the name %.80q is taken", name)
	}
	p.names[name] = r
	return nil
}

func (p *policyParser) lookUp(name string) (rule, error) {
	r, ok := p.names[name]
	if !ok {
		return r, fmt.Errorf("no earlier line defines a witness or a group named %.80q", name)
	}
	return r, nil
}
