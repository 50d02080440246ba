package memo

import (
	"fmt"
	"testing"
)

func TestATableIsBounded(t *testing.T) {
	var table Table[int]
	for n := range 2 * maxEntries {
		key := KeyOf(fmt.Append(nil, n))
		table.Put(key, n)
		if got, ok := table.Get(key); !ok || got != n || len(table.values) > maxEntries {
			t.Fatalf("got %d, %t for %d, among %d", got, ok, n, len(table.values))
		}
	}
	large := KeyOf(make([]byte, maxBytes), []byte("x"))
	table.Put(large, 1)
	if _, ok := table.Get(large); ok {
		t.Error("a large input is remembered")
	}
}

func TestAKeyDependsOnTheCuts(t *testing.T) {
	if KeyOf([]byte("ab"), []byte("c")) == KeyOf([]byte("a"), []byte("bc")) {
		t.Error("two lists have one key")
	}
}
