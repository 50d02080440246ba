package gui

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

func capital(s string) string {
	first, size := utf8.DecodeRuneInString(s)
	if size == 0 {
		return ""
	}
	return string(unicode.ToTitle(first)) + s[size:]
}

// sentence gives a reason a capital and a full stop. One that starts with a person's id keeps its spelling.
func sentence(s string) string {
	if first, _, _ := strings.Cut(s, " "); !strings.ContainsAny(first, "@/-_") {
		s = capital(s)
	}
	if strings.HasSuffix(s, ".") || strings.HasSuffix(s, "?") || strings.HasSuffix(s, "!") {
		return s
	}
	return s + "."
}

var initialisms = []string{"id", "dob", "nhs", "naa", "mri", "ct", "gp", "bmi"}

// label turns the name of a field back into a heading, as "date_of_birth" into "Date of birth".
func label(field string) string {
	words := strings.Split(field, "_")
	for i, word := range words {
		isGene := len(word) <= 6 && strings.ContainsAny(word, "0123456789")
		if isGene || slices.Contains(initialisms, word) {
			words[i] = strings.ToUpper(word)
		}
	}
	return capital(strings.Join(words, " "))
}

// percent never rounds to certainty.
func percent(share float64) string {
	if share >= 0.995 {
		return ">99%"
	}
	return fmt.Sprintf("%.0f%%", 100*share)
}

// when uses the server's time zone, and names it.
func when(t time.Time) string { return t.Local().Format("2 Jan 2006, 15:04 MST") }

func patientName(record *pb.Case) string {
	if record.Form != pb.Form_FORM_UNSPECIFIED {
		return "Anonymised patient"
	}
	f := record.Fields
	inParts := strings.TrimSpace(cmp.Or(f["first_name"], f["forename"], f["given_name"]) + " " + cmp.Or(f["last_name"], f["surname"], f["family_name"]))
	return cmp.Or(f["name"], f["patient_name"], f["full_name"], inParts, "Case "+record.Id)
}
