package stockcel

import (
	"time"

	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/traits"
)

// JSON writes what a [Match] gives for any other expression as an obligation's parameters are written.
func JSON(result any) any {
	switch v := native(result).(type) {
	case types.Null:
		return nil
	case types.Timestamp:
		return v.UTC().Format(time.RFC3339Nano)
	case types.Duration:
		return v.Duration.String()
	case traits.Mapper:
		entries := map[string]any{}
		for _, key := range items(v) {
			entries[text(key)] = JSON(v.Get(key))
		}
		return entries
	case traits.Lister:
		list := []any{}
		for _, item := range items(v) {
			list = append(list, JSON(item))
		}
		return list
	default:
		return v.Value()
	}
}
