package agents

import (
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/spec/access"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// Invoke is the access that a call to a kind of agent makes, at level 7.
func Invoke(kind Kind) access.Request {
	return access.Request{Resource: access.Resource{Type: "service", ID: strings.ReplaceAll(string(kind), "-", "_")}, Operation: "invoke"}
}

// Visibility returns "public" or "private", as the policy spells them.
func Visibility(public bool) string {
	if public {
		return "public"
	}
	return "private"
}

// ScopeName returns a scope as the policy spells it, such as "global".
func ScopeName(scope pb.Scope) string {
	return strings.ToLower(strings.TrimPrefix(scope.String(), "SCOPE_"))
}

// ClassifierID is a classifier's id in this site's policy: NAME for its own, and
// SITE/NAME for another's.
func (n *Node) ClassifierID(ref *pb.ClassifierRef) string {
	if ref.GetSite() == n.Site {
		return ref.GetName()
	}
	return ref.GetSite() + "/" + ref.GetName()
}

// OnClassifier describes an access to a classifier.
func (n *Node) OnClassifier(operation string, c *pb.Classifier, raters ...string) access.Request {
	attributes := access.Attributes{"scope": ScopeName(c.Scope), "visibility": Visibility(c.Public)}
	// What is false or empty is left to the policy's defaults, which keeps the audit record short.
	contents := c.GetContents()
	for name, list := range map[string][]string{"raters": raters, "sites": Lenders(c), "private_from": contents.GetPrivateFrom(), "children_from": contents.GetChildrenFrom()} {
		if len(list) > 0 {
			attributes[name] = list
		}
	}
	for name, holds := range map[string]bool{"stale": c.Stale, "home_fields": contents.GetHomeFields(), "untraced": contents.GetUntraced()} {
		if holds {
			attributes[name] = true
		}
	}
	if c.Maker != "" {
		attributes["maker"] = c.Maker
	}
	return access.Request{Resource: access.Resource{Type: "classifier", ID: n.ClassifierID(c.Ref), Attributes: attributes}, Operation: operation}
}

// Listed returns the listing of a classifier, or nil.
func Listed(listings []*pb.Listing, ref *pb.ClassifierRef) *pb.Listing {
	for _, listing := range listings {
		if listed := listing.GetClassifier().GetRef(); listed.GetSite() == ref.GetSite() && listed.GetName() == ref.GetName() {
			return listing
		}
	}
	return nil
}

// DescribeCases says what a classifier was trained on, as "barcelona 20-49, valencia 1-19".
func DescribeCases(c *pb.Classifier) string {
	var counts []string
	for _, site := range slices.Sorted(maps.Keys(c.Cases)) {
		counts = append(counts, site+" "+DescribeCount(c.Cases[site]))
	}
	return strings.Join(counts, ", ")
}

// MaxChosen bounds the classifiers that are run on a case at once.
const MaxChosen = 100

// Merit ranks classifiers. It is the mean of a listing's reputation and its measured accuracy.
func Merit(listing *pb.Listing) float64 {
	return (listing.GetReputation() + listing.GetClassifier().GetAccuracy()) / 2
}

var classifierName = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]{0,63}$`)

// CheckClassifier refuses a description that makes no sense, or that is not the site's.
func CheckClassifier(site string, c *pb.Classifier) error {
	_, known := pb.Scope_name[int32(c.GetScope())]
	switch {
	case c.GetRef().GetSite() != site:
		return Invalid("the classifier is not one of %s's", site)
	case !classifierName.MatchString(c.Ref.Name):
		return Invalid("a classifier's name has 1 to 64 small letters, digits, dots, hyphens and underscores, and starts with a letter or digit")
	case !known || c.Scope == pb.Scope_SCOPE_UNSPECIFIED:
		return Invalid("a classifier's scope is global, local or specific")
	case c.Question == "" || len(c.Question) > 256:
		return Invalid("a classifier's question is the name of a field")
	case c.Build == "" || len(c.Build) > 64 || len(c.Cases) > 1000 || !(c.Accuracy >= 0 && c.Accuracy <= 1):
		return Invalid("the classifier's build, cases or accuracy are out of bounds")
	case len(c.Maker) > 1024 || len(c.Contents.GetPrivateFrom()) > len(c.Cases) || len(c.Contents.GetChildrenFrom()) > len(c.Cases):
		return Invalid("the classifier's maker or contents are out of bounds")
	}
	return nil
}
