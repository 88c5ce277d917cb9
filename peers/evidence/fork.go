package evidence

import (
	"errors"
	"fmt"

	"github.com/fednode/fednode/internal/subtree"
	"github.com/fednode/fednode/tlog/proof"
)

// verifyFork requires positive proof that the two checkpoints contradict each other. A failed
// consistency proof is not enough, because anyone can damage a proof.
func (e Evidence) verifyFork(f *Finding) error {
	log, err := e.log()
	if err != nil {
		return err
	}
	if len(e.Checkpoints) != 2 {
		return errors.New("checkpoints: want two")
	}
	var pair [2]proof.Checkpoint
	for i, note := range e.Checkpoints {
		if pair[i], err = log.Checkpoint([]byte(note)); err != nil {
			return fmt.Errorf("checkpoints[%d]: %w", i, err)
		}
	}
	smaller, larger := pair[0], pair[1]
	if e.Kind == Unreconciled {
		return fmt.Errorf("%s signed both checkpoints, of sizes %d and %d, but nothing here shows that they conflict",
			log.Origin(), smaller.Size, larger.Size)
	}
	root, err := e.rootAt(smaller.Size, larger)
	if err != nil {
		return err
	}
	if root == smaller.Root {
		return errors.New("checkpoints: the two agree")
	}
	f.shows("%s signed checkpoints of sizes %d and %d", log.Origin(), smaller.Size, larger.Size)
	f.shows("they give different roots to its first %d entries, so it has shown two histories", smaller.Size)
	return nil
}

// rootAt returns the root that c's tree had at a smaller size.
func (e Evidence) rootAt(size uint64, c proof.Checkpoint) (subtree.Hash, error) {
	if size == c.Size {
		return c.Root, nil
	}
	if size == 0 || size > c.Size || len(e.Path) == 0 {
		return subtree.Hash{}, errors.New("path: want an inclusion proof from the first checkpoint's last entry to the second's root")
	}
	tree := subtree.New(c.Size)
	tree.SetLeaf(size-1, e.Path[0])
	tree.SetPath(size-1, e.Path[1:])
	whole, ok := tree.Root(c.Size)
	root, _ := tree.Root(size) // computed from the path's left siblings, which are known if the whole root is
	if !ok || whole != c.Root {
		return subtree.Hash{}, errors.New("path: does not lead to the root of the second checkpoint")
	}
	return root, nil
}
