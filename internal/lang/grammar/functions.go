package grammar

import "github.com/wardpolicy/ward/internal/lang/expr"

// Function is one that a condition can call.
type Function struct {
	// Usage is the parameters, as a message shows them.
	Usage string
	// Takes has the kind of each. A zero kind takes anything.
	Takes []expr.Kind
	// Result and Description are for people.
	Result, Description string
}

// Functions holds each by its name.
var Functions = func() map[string]Function {
	const s, list, instant, date, anything = expr.KindString, expr.KindList, expr.KindTimestamp, expr.KindDate, 0
	type kinds = []expr.Kind
	return map[string]Function{
		"contains":     {"list, item", kinds{list, anything}, "bool", "Whether the list has the item."},
		"containsall":  {"list, list", kinds{list, list}, "bool", "Whether the first list has every item of the second."},
		"containsany":  {"list, list", kinds{list, list}, "bool", "Whether the lists share an item."},
		"anytrue":      {"list", kinds{list}, "bool", "Whether any of the bools is true."},
		"alltrue":      {"list", kinds{list}, "bool", "Whether all of the bools are true."},
		"length":       {"value", kinds{anything}, "number", "The number of items in a list or a map, or of code points in a string."},
		"startswith":   {"string, prefix", kinds{s, s}, "bool", "Whether the string starts with the prefix."},
		"endswith":     {"string, suffix", kinds{s, s}, "bool", "Whether the string ends with the suffix."},
		"strcontains":  {"string, part", kinds{s, s}, "bool", "Whether the string holds the part."},
		"lower":        {"string", kinds{s}, "string", "The string in lower case."},
		"upper":        {"string", kinds{s}, "string", "The string in upper case."},
		"matches":      {`string, "RE2"`, kinds{s, s}, "bool", "Whether the pattern matches the whole string."},
		"cidrcontains": {`"CIDR", ip`, kinds{s, s}, "bool", "Whether the address is in the network."},
		"timestamp":    {`"RFC 3339"`, kinds{s}, "timestamp", "A constant time."},
		"duration":     {`"90m"`, kinds{s}, "duration", "A constant duration."},
		"date":         {`timestamp, "Zone"`, kinds{instant, s}, "date", "The day of a time in an IANA zone. With only a string, a constant date."},
		"weekday":      {`timestamp, "Zone"`, kinds{instant, s}, "string", "The day of the week in an IANA zone, in lower case."},
		"hour":         {`timestamp, "Zone"`, kinds{instant, s}, "number", "The hour in an IANA zone, from 0 to 23."},
		"minute":       {`timestamp, "Zone"`, kinds{instant, s}, "number", "The minute in an IANA zone, from 0 to 59."},
		"days":         {"from, to", kinds{date, date}, "number", "The days from one date to another, negative if that is earlier."},
		"years":        {"from, to", kinds{date, date}, "number", "The years completed from one date to another, unknown if that is earlier."},
		"within":       {"hierarchy.NAME, member, ancestors", kinds{expr.KindHierarchy, s, anything}, "bool", "Whether the member is one of the ancestors, or lies below one."},
		"split":        {"separator, string", kinds{s, s}, "list(string)", "The parts of the string between the separators."},
		"concat":       {"list, …", kinds{list}, "list", "The lists joined."},
		"keys":         {"map", kinds{expr.KindMap}, "list(string)", "The keys of the map, sorted."},
		"lookup":       {"map, key, default", kinds{expr.KindMap, s, anything}, "value", "The value of the key, or the default if the map lacks it."},
		"cel":          {`"CEL"`, kinds{s}, "value", "The value of raw CEL."},
	}
}()
