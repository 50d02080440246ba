package mtls

import (
	"fmt"
	"testing"
)

func TestATableIsBounded(t *testing.T) {
	var table Memo[int]
	for n := range 2 * maxMemoEntries {
		key := MemoKeyOf(fmt.Append(nil, n))
		table.Put(key, n)
		if got, ok := table.Get(key); !ok || got != n || len(table.values) > maxMemoEntries {
			t.Fatalf("got %d, %t for %d, among %d", got, ok, n, len(table.values))
		}
	}
	large := MemoKeyOf(make([]byte, maxMemoBytes), []byte("x"))
	table.Put(large, 1)
	if _, ok := table.Get(large); ok {
		t.Error("a large input is remembered")
	}
}

func TestAKeyDependsOnTheCuts(t *testing.T) {
	if MemoKeyOf([]byte("ab"), []byte("c")) == MemoKeyOf([]byte("a"), []byte("bc")) {
		t.Error("two lists have one key")
	}
}
