// Package explain holds the steps of a decision, and prints them.
package explain

import (
	"time"

	"github.com/wardpolicy/ward/spec/access"
)

// Explanation is a decision with its steps. An invalid request has none.
type Explanation struct {
	Decision    access.Decision `json:"-"`
	Site        string          `json:"site"`
	Time        time.Time       `json:"time"`
	Subject     *Subject        `json:"subject,omitempty"`
	Steps       []Step          `json:"steps,omitempty"`
	Obligations []Rule          `json:"obligations,omitempty"`
}

// Subject is the subject as the engine saw it.
type Subject struct {
	ID           string   `json:"id"`
	Organisation string   `json:"organisation"`
	Roles        []string `json:"roles"`
	// Directory is the place of the subject's user block, if it is that user.
	Directory string   `json:"directory,omitempty"`
	Dropped   []string `json:"dropped,omitempty"`
}

// Step is one step of the decision order.
type Step struct {
	Reason access.Reason `json:"step"`
	Rules  []Rule        `json:"rules,omitempty"`
	Grants []Grant       `json:"grants,omitempty"`
	// Omitted counts the rules that are left out of a long list.
	Omitted int `json:"omitted,omitempty"`
}

// Outcome is what became of a rule or a grant.
type Outcome string

// The outcomes. Overridden is for one that applies but has the losing effect.
const (
	Decides    Outcome = "decides"
	Applies    Outcome = "applies"
	Overridden Outcome = "overridden"
	NearMiss   Outcome = "near_miss"
)

// Rule is a rule that applies or nearly does.
type Rule struct {
	ID          string  `json:"rule"`
	File        string  `json:"file"`
	Line        int     `json:"line"`
	Description string  `json:"description,omitempty"`
	Outcome     Outcome `json:"outcome"`
	// Terms are those that failed, or, in a rule that applies, those that are unknown.
	Terms []Term `json:"terms,omitempty"`
	// Distance orders near misses.
	Distance int `json:"-"`
}

// Result is what a term came to.
type Result string

// The results. NoMatch is for a selector.
const (
	True    Result = "true"
	False   Result = "false"
	Unknown Result = "unknown"
	NoMatch Result = "no_match"
)

// Term is a selector, or a part of a condition.
type Term struct {
	Source string `json:"source"`
	Line   int    `json:"line"`
	Unless bool   `json:"unless,omitempty"`
	// CEL is always empty. Because has what is inside a local.
	CEL    string  `json:"cel,omitempty"`
	Result Result  `json:"result"`
	Cause  string  `json:"cause,omitempty"`
	Values []Value `json:"values,omitempty"`
	// Item names the item of a loop that Because is about, such as resource.consents[1]. Nearest
	// is set if no item passed, and this one failed the fewest terms.
	Item    string `json:"item,omitempty"`
	Nearest bool   `json:"nearest,omitempty"`
	// Because are the parts of the term, or of the local that it names, that gave it its result.
	Because []Term `json:"because,omitempty"`
}

// Value is a value that a term read, as text; it is "" if absent.
type Value struct {
	Name  string `json:"name"`
	Value string `json:"value,omitempty"`
}

// Grant is a grant on the request's resource.
type Grant struct {
	ID      string  `json:"grant"`
	From    string  `json:"from"`
	Outcome Outcome `json:"outcome"`
	Why     string  `json:"why"`
	// Rules are the delegable permits that the giver nearly has.
	Rules []Rule `json:"rules,omitempty"`
}
