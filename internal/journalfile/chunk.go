package journalfile

import "golang.org/x/crypto/cryptobyte"

// ReadChunk calls visit with each record in a chunk of an exported store, and returns the
// chunk's bucket. offset is where the value starts in the chunk.
//
//	chunk  = bucket record...
//	record = key length[4] value
func ReadChunk(chunk []byte, visit func(bucket, key, value []byte, offset int) error) (bucket []byte, err error) {
	rest := cryptobyte.String(chunk)
	if !ReadField(&rest, &bucket) {
		return nil, ErrRecord
	}
	for err == nil && !rest.Empty() {
		var key, value []byte
		var length uint32
		if !ReadField(&rest, &key) || !rest.ReadUint32(&length) || !rest.ReadBytes(&value, int(length)) {
			return nil, ErrRecord
		}
		err = visit(bucket, key, value, len(chunk)-len(rest)-len(value))
	}
	return bucket, err
}
