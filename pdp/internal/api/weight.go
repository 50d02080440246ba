package api

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/binary"
	"io"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/wardpolicy/ward/spec/access"
)

const (
	// smallBytes is the size up to which a request never waits for a large one.
	smallBytes = 64 << 10
	smallLane  = 4 << 20
	largeLane  = access.MaxBatchBytes + grpcPrefixBytes
)

// lanes bound the bytes that are being decoded and decided at once. A message can
// take 70 times its size in memory, so a count of requests is no bound.
type lanes struct {
	small, large *semaphore.Weighted
	patience     time.Duration
}

func newLanes() lanes {
	return lanes{semaphore.NewWeighted(smallLane), semaphore.NewWeighted(largeLane), 5 * time.Second}
}

// turn is a share of a lane, or if zero, none.
type turn struct {
	lane   *semaphore.Weighted
	weight int64
}

// end may be called again.
func (t *turn) end() {
	if t.lane != nil {
		t.lane.Release(t.weight)
		*t = turn{}
	}
}

// enter waits its turn, since decoding is work for the processor and gains nothing
// from being done all at once. It returns none if the turn does not come.
func (l lanes) enter(ctx context.Context, weight int64) turn {
	lane := l.small
	if weight > smallBytes {
		lane = l.large
	}
	if !lane.TryAcquire(weight) {
		ctx, cancel := context.WithTimeout(ctx, l.patience)
		defer cancel()
		if lane.Acquire(ctx, weight) != nil {
			return turn{}
		}
	}
	return turn{lane, weight}
}

// decodedBytes returns how much of a body a handler can come to decode, counting only
// a little past limit. It goes by the first byte rather than by the headers, which a
// handler might read otherwise: JSON and protobuf begin as neither gzip nor gRPC does.
func decodedBytes(body []byte, limit int64) (total int64) {
	if len(body) == 0 || body[0] > 1 {
		return inflatedBytes(body, limit)
	}
	// Connect decodes a second message, if there is one, before it refuses that.
	for i := 0; i < 2 && len(body) >= grpcPrefixBytes; i++ {
		end := min(grpcPrefixBytes+int64(binary.BigEndian.Uint32(body[1:])), int64(len(body)))
		total, body = total+inflatedBytes(body[grpcPrefixBytes:end], limit), body[end:]
	}
	return total
}

func inflatedBytes(message []byte, limit int64) int64 {
	var inflated int64
	if bytes.HasPrefix(message, []byte{0x1f, 0x8b}) {
		if reader, err := gzip.NewReader(bytes.NewReader(message)); err == nil {
			inflated, _ = io.CopyN(io.Discard, reader, limit+1) // The handler reports any damage.
		}
	}
	return max(inflated, int64(len(message)))
}
