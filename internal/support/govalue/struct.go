package govalue

import (
	"reflect"
	"slices"
	"strings"
	"sync"
	"unicode"
)

// field is a member of the object that a struct becomes.
type field struct {
	index  []int
	tagged bool
	// ambiguous is set if another field has as good a claim to the name.
	ambiguous bool
}

// fieldCache holds the result of findFields by reflect.Type.
var fieldCache sync.Map

// object names a struct's fields as encoding/json does, but leaves none out for being empty or
// ambiguous: a field that is absent gets its default, which may be the permissive value.
func object(v reflect.Value) any {
	cached, known := fieldCache.Load(v.Type())
	if !known {
		cached, _ = fieldCache.LoadOrStore(v.Type(), findFields(v.Type()))
	}
	fields := cached.(map[string]field)
	if len(fields) == 0 && v.NumField() > 0 {
		return Unfit("a Go " + v.Type().String() + ", which exports no field")
	}
	members := make(map[string]any, len(fields))
	for name, f := range fields {
		member, err := v.FieldByIndexErr(f.index)
		switch {
		case f.ambiguous:
			members[name] = Unfit("one of several fields of that name in a Go " + v.Type().String())
		case err != nil: // It lies in an embedded pointer that is nil.
		case !member.CanInterface():
			members[name] = Unfit("an embedded Go " + member.Type().String() + ", which is not exported")
		default:
			members[name] = member.Interface()
		}
	}
	return members
}

// findFields walks a struct and those that it embeds. Of the fields with one name
// the shallowest wins, and of those the one with a tag.
func findFields(root reflect.Type) map[string]field {
	fields := map[string]field{}
	var walk func(within []reflect.Type, index []int)
	walk = func(within []reflect.Type, index []int) {
		for declared := range within[len(within)-1].Fields() {
			inner := declared.Type
			if inner.Kind() == reflect.Pointer {
				inner = inner.Elem()
			}
			embedsStruct := declared.Anonymous && inner.Kind() == reflect.Struct
			tag := declared.Tag.Get("json")
			if tag == "-" || !declared.IsExported() && !embedsStruct {
				continue
			}
			path := slices.Concat(index, declared.Index)
			switch name := nameInTag(tag); {
			case name != "":
				claim(fields, name, field{index: path, tagged: true})
			case !embedsStruct:
				claim(fields, declared.Name, field{index: path})
			case !slices.Contains(within, inner):
				walk(append(slices.Clip(within), inner), path)
			}
		}
	}
	walk([]reflect.Type{root}, nil)
	return fields
}

func claim(fields map[string]field, name string, claimant field) {
	holder, taken := fields[name]
	sameDepth := len(claimant.index) == len(holder.index)
	switch {
	case !taken, len(claimant.index) < len(holder.index), sameDepth && claimant.tagged && !holder.tagged:
		fields[name] = claimant
	case sameDepth && claimant.tagged == holder.tagged:
		holder.ambiguous = true
		fields[name] = holder
	}
}

// nameInTag returns "" if the tag gives no name that encoding/json would take.
func nameInTag(tag string) string {
	name, _, _ := strings.Cut(tag, ",")
	for _, r := range name {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("!#$%&()*+-./:;<=>?@[]^_{|}~ ", r) {
			return ""
		}
	}
	return name
}
