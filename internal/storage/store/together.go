package store

import (
	"context"
	"sync"

	"github.com/wardpolicy/ward/internal/storage/audit"
)

// together lets the questions that come during one read share the next. None joins a
// read that has begun, so each sees every change that was made before it was asked.
// While reads time out, as they do on a locked table, questions fail at once.
type together[Question, Answer any] struct {
	read func(context.Context, []Question) (Answer, error)

	mu      sync.Mutex
	next    *sharedRead[Question, Answer]
	reading bool
	// stalled is the error of a read that ran out of time, until another ends in time.
	stalled error
}

type sharedRead[Question, Answer any] struct {
	questions []Question
	done      chan struct{}
	answer    Answer
	err       error
}

// ask returns an answer that others have too, and that must not be changed.
func (t *together[Question, Answer]) ask(ctx context.Context, question Question) (none Answer, _ error) {
	t.mu.Lock()
	if stalled := t.stalled; stalled != nil {
		t.mu.Unlock()
		return none, stalled
	}
	if t.next == nil {
		t.next = &sharedRead[Question, Answer]{done: make(chan struct{})}
	}
	mine := t.next
	mine.questions = append(mine.questions, question)
	if !t.reading {
		t.reading = true
		go t.readAll()
	}
	t.mu.Unlock()
	select {
	case <-mine.done:
		return mine.answer, mine.err
	case <-ctx.Done():
		return none, ctx.Err()
	}
}

func (t *together[Question, Answer]) readAll() {
	for {
		t.mu.Lock()
		current := t.next
		t.next, t.reading = nil, current != nil
		t.mu.Unlock()
		if current == nil {
			return
		}
		var stalled bool
		current.answer, stalled, current.err = t.readOnce(current.questions)
		close(current.done)
		for stalled {
			// No question is let in, so only another try can show that the store is back.
			_, stalled, _ = t.readOnce(current.questions)
		}
	}
}

func (t *together[Question, Answer]) readOnce(questions []Question) (answer Answer, stalled bool, err error) {
	// Not under a caller's context, or its going away would fail the others.
	ctx, cancel := context.WithTimeout(context.Background(), audit.DefaultPatience)
	defer cancel()
	answer, err = t.read(ctx, questions)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.stalled = nil
	if ctx.Err() != nil {
		t.stalled = err
	}
	return answer, t.stalled != nil, err
}
