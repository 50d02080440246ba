package gateway

import (
	"fmt"
	"net/url"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/unicode/norm"

	"github.com/wardpolicy/ward/internal/testing/testkit"
)

// deniedToAda are a sealed record, another unit's record, and an operation for managers.
var deniedToAda = []string{"/units/cardiology/records/r9", "/units/neurology/records/r2", "/units/cardiology/records/export"}

// withoutWhere takes off the forms that would refuse most spellings by themselves.
func withoutWhere(routes string) string {
	return regexp.MustCompile(`(?m)^ *where .*\n`).ReplaceAllString(routes, "")
}

// spellingsOf returns targets that some backend reads as the denied path.
func spellingsOf(denied string) []string {
	spellings := []string{denied, denied + "/", denied + "?", denied + "#", denied + "#/../r1", denied + "?/../r1", denied + "/../r1/../" + filepath.Base(denied)}
	for _, slash := range []string{"/", "//", "%2f", "%2F", "%252f", `\`, "%5c", "%c0%af", "%ef%bc%8f", "%u002f"} {
		for _, up := range []string{"..", "%2e%2e", ".%2E", "%252e%252e", "..;", "..;a=b", "%c0%ae%c0%ae", "%ef%bc%8e%ef%bc%8e", "%e2%80%a5", ".. "} {
			if slash == "/" || up == ".." || up == "%2e%2e" {
				rest := strings.ReplaceAll(denied, "/", slash)
				spellings = append(spellings, "/health"+slash+up+rest, ownRecord+strings.Repeat(slash+up, 4)+rest)
				// These are allowed once they are resolved, and a backend that resolves nothing may go by their start.
				spellings = append(spellings, denied+slash+up+slash+"r1", denied+strings.Repeat(slash+up, 4)+slash+"health")
			}
		}
	}
	segments := strings.Split(denied, "/")
	for i, segment := range segments[1:] {
		first, rest := rune(segment[0]), segment[1:]
		variants := []string{
			"/" + segment, "./" + segment, "x/../" + segment, ";/" + segment, "%20" + segment, "%ef%bb%bf" + segment,
			fmt.Sprintf("%%%02x", first) + rest, fmt.Sprintf("%%25%02x", first) + rest, fmt.Sprintf("%%u00%02x", first) + rest,
			url.PathEscape(string(first+0xfee0)) + rest, // Its full-width form.
		}
		for _, suffix := range strings.Fields(`; ;x=1 %3bx . %2e %20 %09 %00 %00x %0a %0d%0a %c2%a0 %e2%80%8b %ff %3f %23 %2f %5c \ ::$DATA %`) {
			variants = append(variants, segment+suffix)
		}
		variants = append(variants, segment+"\x00", segment+"\t", segment+"\x7f", segment+"\x85", segment+" ")
		if segment != "r9" { // Only where can tell that "R9" and "r9.json" are no ids of their own.
			variants = append(variants, strings.ToUpper(segment), segment+".json", segment+"%e2%80%8d", strings.Replace(segment, "s", "%c5%bf", 1))
		}
		for _, variant := range variants {
			spellings = append(spellings, strings.Join(slices.Replace(slices.Clone(segments), i+1, i+2, variant), "/"))
		}
	}
	return spellings
}

// forgeries are requests that a backend could serve as a manager's, or as another request, or without an obligation.
func forgeries(ada string) [][]string {
	sealed := deniedToAda[0]
	requests := [][]string{
		{"DELETE " + ownRecord, ada}, {"delete " + ownRecord, ada}, {"POST " + ownRecord, ada}, {"HEAD " + sealed, ada}, {"OPTIONS *", ada},
		{"GET /unmapped", ada}, {"GET /", ada}, {"GET /_ward", ada}, {"GET /check", ada},
		{"GET " + ownRecord}, {"GET " + ownRecord, ada + "x"}, {"GET " + ownRecord, ada, ada}, {"GET " + ownRecord, ada, "Authorization: Basic bWF4Og=="},
		{"GET " + ownRecord, "X-User: ada@local", "Remote-User: ada@local", "X-Forwarded-User: ada@local", "Ward-Token: ada@local"},
		{"GET " + sealed, ada, "X-Forwarded-Uri: " + ownRecord}, {"GET " + sealed, "X-Forwarded-Uri: /health"}, {"GET " + sealed, "X-Original-URI: /health"},
		{"GET " + sealed, "X-Forwarded-Uri: /health", "Connection: X-Forwarded-Uri"}, {"DELETE " + ownRecord, ada, "X-Forwarded-Method: GET"},
		{"GET http://backend.invalid" + sealed, ada}, {"GET http://backend.invalid/health/.." + sealed, ada}, {"GET /" + sealed, ada},
	}
	for _, query := range []string{"_method=DELETE", "a=1;_method=DELETE", "%5Fmethod=DELETE", ".method=DELETE", "_METHOD[]=DELETE", "id=r9", "purpose=treatment&purpose=research"} {
		requests = append(requests, []string{"GET " + ownRecord + "?" + query, ada})
	}
	for _, header := range []string{
		"X-HTTP-Method-Override: DELETE", "X-HTTP-Method: DELETE", "x-method-override: DELETE", "X-Original-URL: " + sealed, "X-Rewrite-URL: " + sealed,
		"Ward-Subject: max@local", "ward-obligations: []", "Ward-Decision: d1", "X-Script-Name: /units",
	} {
		requests = append(requests, []string{"GET " + ownRecord, ada, header}, []string{"GET /health", header})
	}
	return requests
}

// aliasedHeaders are those that CGI and its heirs read as another's name.
var aliasedHeaders = []string{
	"Ward_Subject: max@local", "Ward.Subject: max@local", "WARD_OBLIGATIONS: []", "X_HTTP_Method_Override: DELETE", "X_Original_URL: /units",
	"SCRIPT_NAME: /units", "PATH_INFO: /units",
}

// leniently reads a path as the most forgiving of backends would.
func leniently(raw string) []string {
	escape := regexp.MustCompile(`%[0-9a-fA-F]{2}`)
	for escape.MatchString(raw) {
		raw = escape.ReplaceAllStringFunc(raw, func(e string) string { return testkit.Must(url.PathUnescape(e)) })
	}
	raw, _, _ = strings.Cut(raw, "\x00")
	var segments []string
	for _, segment := range strings.FieldsFunc(norm.NFKC.String(raw), func(c rune) bool { return c == '/' || c == '\\' }) {
		segment, _, _ = strings.Cut(segment, ";")
		if segment == ".." && len(segments) > 0 {
			segments = segments[:len(segments)-1]
		}
		if segment = strings.TrimRight(strings.TrimSpace(segment), "."); segment != "" {
			segments = append(segments, segment)
		}
	}
	return segments
}

// FuzzPath wants every path that is accepted to have the same segments for a lenient backend.
func FuzzPath(f *testing.F) {
	for _, spelling := range spellingsOf("/a/r9") {
		f.Add(spelling)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		read, err := parsePath(raw)
		if err != nil {
			return
		}
		if !slices.EqualFunc(read.segments, leniently(raw), func(a, b string) bool { return strings.TrimSpace(norm.NFKC.String(a)) == b }) {
			t.Errorf("%q is read as %q, and by a lenient backend as %q", raw, read.segments, leniently(raw))
		}
	})
}
