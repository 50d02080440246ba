package field

import (
	"regexp"
	"slices"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// Fold makes one text of "Chloë", "CHLOE" and "chloe".
func Fold(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Mn, r) {
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKD.String(text))
}

// ofAThing matches a name or an id that is not a person's.
var ofAThing = regexp.MustCompile(`(drug|gene|tumou?r|test|scanner|sequence|protocol|diagnosis|treatment|marker|site|centre|center) ?(name|id)\b|nhs ?(trust|region)|enamel`)

// The words that identify are in English, and in the languages of the hospitals in the paper and their neighbours.
var (
	// identifyingPart is matched with a name's letters run together, so that no separator or lack of one matters.
	identifyingPart = regexp.MustCompile(`name|initials|nextofkin|addr|adres|street|post(al)?code|zipcode|phone|email|passport|socialsecurity|nhs|accession|identifier` +
		`|(date|day|place)(of)?(birth|death)|(birth|death)(date|dt|day|place)|(dob|mrn|ssn|uuid)$|medicalrecord` +
		`|(patient|pat|pt|person|subject|hosp|hospital|record|case|unit|chart|health|insurance|card|chi|ni|sample|mobile|tel|contact)(number|num|no|nr|id|ref)$|patientcode` +
		`|nombre|apellido|cognom|prenom|direccion|domicili|telefon|correo|codigopostal|nacimiento|naixement|naissance|nascita|geburts(datum|tag|ort)`)

	// identifyingWords are too short to be looked for within others.
	identifyingWords = strings.Fields("id uid pid dob dod born mrn ssn nino zip tel fax mobile mail nom nome dni nie nif nhc cip")
	// identifyingAlone also occur in the names of measurements.
	identifyingAlone = strings.Fields("patient person first last given family chi")

	wordStart = regexp.MustCompile(`(\p{Ll})(\p{Lu})`)
)

// Identifies reports whether a field's name says that it holds a name, an address, a date of birth or a number that is a patient's own.
func Identifies(heading string) bool {
	spaced := strings.ReplaceAll(wordStart.ReplaceAllString(heading, "$1 $2"), "#", " number ")
	words := strings.FieldsFunc(Fold(spaced), func(r rune) bool { return !unicode.IsLetter(r) })
	words = strings.Fields(ofAThing.ReplaceAllString(strings.Join(words, " "), " thing "))
	joined := strings.Join(words, "")
	isIdentifying := func(word string) bool { return slices.Contains(identifyingWords, word) }
	return identifyingPart.MatchString(joined) || isIdentifying(joined) || slices.ContainsFunc(words, isIdentifying) || slices.Contains(identifyingAlone, joined)
}
