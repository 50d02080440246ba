package benchinput

import (
	"fmt"
	"strings"
	"testing/fstest"

	"github.com/wardpolicy/ward/spec/access"
)

// Long is a policy for [Site] in which many rules share something long, with a request that they concern.
type Long struct {
	Name    string
	Policy  fstest.MapFS
	Request access.Request
}

// LongCases returns one of each kind. The number of rules and the length of what they share are both size.
func LongCases(size int) []Long {
	// each repeats a text, with a number in place of every "#".
	each := func(count int, text, separator string) string {
		parts := make([]string, count)
		for i := range parts {
			parts[i] = strings.ReplaceAll(text, "#", fmt.Sprint(i))
		}
		return strings.Join(parts, separator)
	}
	lists := fmt.Sprintf("locals {\n long = [%s]\n other = [%s]\n}\n", each(size, `"v#"`, ", "), each(size, `"w#"`, ", "))
	request := access.Request{
		Subject:  access.Subject{ID: "v1", Roles: []string{"v1"}, Attributes: access.Attributes{"groups": strings.Fields(each(size, "g#", " "))}},
		Resource: access.Resource{Type: "chart", ID: "v1", Attributes: access.Attributes{"ward": "v1"}}, Operation: "v1",
	}
	// build makes size local permits with one body, and as many global denies with another, if that is given.
	build := func(name, declarations, attributes string, operations int, permit, deny string) Long {
		global := fmt.Sprintf("%s\nsubject {\n attributes = {\n groups = list(string)\n%s\n}\n}\nresource \"chart\" {\n attributes = { ward = string }\n%s\n}\n",
			declarations, attributes, each(operations, `operation "v#" {}`, "\n"))
		rules := func(kind, body string) string {
			return "policy_set \"s\" {\n" + each(size, kind+" \"r#\" {\n resource = \"chart\"\n"+body+"\n}", "\n") + "\n}\n"
		}
		if deny != "" {
			global += rules("deny", deny)
		}
		return Long{name, fstest.MapFS{
			"global/all.hcl":             {Data: []byte(global)},
			"sites/" + Site + "/all.hcl": {Data: []byte("user \"v0\" {}\n" + rules("permit", permit))},
		}, request}
	}
	const ownWard = "\nwhen = resource.ward != \"w#\""
	// An expression holds at most 5,000 operators, so a local reads fewer attributes than there are rules.
	wide := func(name, term string, count int) Long {
		local := "locals {\n wide = " + each(count, term, " || ") + "\n}"
		return build(name, local, each(count, "a# = optional(string)", "\n"), 2, `when = local.wide || resource.ward == "w#"`, "")
	}
	return []Long{
		build("subjects", lists, "", 2, "subjects = local.long"+ownWard, "subjects = local.other"),
		build("resource_ids", lists, "", 2, "resource_ids = local.long"+ownWard, "resource_ids = local.other"),
		build("roles", lists+each(size, `role "v#" {}`, "\n"), "", 2, "roles = local.long"+ownWard, ""),
		build("operations", lists, "", size, "operations = local.long"+ownWard, ""),
		build("key", lists, "", 2, `when = contains(local.long, subject.id) && resource.ward != "w#"`, ""),
		build("condition", lists, "", 2, `when = contains(local.other, subject.id) || resource.ward == "w#"`, ""),
		build("request", "", "", 2, `when = contains(subject.groups, "w#")`, ""),
		wide("optional", `subject.a# == "x"`, size*2/5),
		wide("guarded", `subject.a# != null && subject.a# == "x"`, size/5),
	}
}
