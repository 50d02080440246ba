package authzen

import (
	"iter"
	"maps"
	"slices"

	"github.com/wardpolicy/ward/internal/lang/model"
	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/pdp/internal/site"
	"github.com/wardpolicy/ward/spec/access"
)

// userType is the only type of subject that a search knows.
const userType = "user"

// target is what a search leaves open.
type target struct {
	name  string
	parts []part
	// candidates yields what might be found, in any order.
	candidates func(*model.Policy, access.Request) iter.Seq[string]
	// fill puts a candidate in the request, and returns it as a result.
	fill func(request *access.Request, candidate string) result
}

type result struct {
	Type string `json:"type,omitempty"`
	ID   string `json:"id,omitempty"`
	Name string `json:"name,omitempty"`
}

var subjects = target{
	name:  "subject",
	parts: []part{{"subject", (*entities).readAnySubject}, actionPart, resourcePart, contextPart},
	candidates: func(policy *model.Policy, request access.Request) iter.Seq[string] {
		// In another organisation the same ids are other people.
		if organisation := text.NFC(request.Subject.Organisation); organisation != "" && organisation != policy.Site {
			return nobody
		}
		return maps.Keys(policy.Users)
	},
	fill: func(request *access.Request, id string) result {
		request.Subject.ID = id
		return result{Type: userType, ID: id}
	},
}

var actions = target{
	name:  "action",
	parts: []part{subjectPart, resourcePart, contextPart},
	candidates: func(policy *model.Policy, request access.Request) iter.Seq[string] {
		if resource := policy.Resources[text.NFC(request.Resource.Type)]; resource != nil {
			return maps.Keys(resource.Operations)
		}
		return nobody
	},
	fill: func(request *access.Request, name string) result {
		request.Operation = name
		return result{Name: name}
	},
}

func nobody(func(string) bool) {}

// search asks for one page of the candidates whose evaluation would be true.
type search struct {
	entities
	target target
	from   cursor
	// paged is set if the client spoke of pages, and so expects to hear of them.
	paged bool
	// tries bounds the candidates for one page. Each costs a reading of the
	// request, and together they may cost no more than the largest batch.
	tries int
}

type searchReply struct {
	Page    *pageReply `json:"page,omitempty"`
	Context *remarks   `json:"context,omitempty"`
	Results []result   `json:"results"`
}

// ReadSubjectSearch reads the body of a search of the site's directory.
func ReadSubjectSearch(body []byte) (Question, error) { return readSearch(body, subjects) }

// ReadActionSearch reads the body of a search of a resource's operations.
func ReadActionSearch(body []byte) (Question, error) { return readSearch(body, actions) }

func readSearch(body []byte, target target) (Question, error) {
	top, err := parse(body)
	if err != nil {
		return nil, err
	}
	s := &search{target: target, paged: top.has("page"), tries: max(1, access.MaxBatchBytes/len(body))}
	if err := s.read(top, target.parts...); err != nil {
		return nil, err
	}
	if s.from, err = readCursor(top, target.name, s.entities); err != nil {
		return nil, err
	}
	return s, nil
}

// remaining returns the candidates that earlier pages have not dealt with, in order.
func (s *search) remaining(policy *model.Policy, request access.Request) (candidates []string) {
	if s.subjectType != userType {
		return nil
	}
	for candidate := range s.target.candidates(policy, request) {
		if candidate > s.from.After {
			candidates = append(candidates, candidate)
		}
	}
	slices.Sort(candidates)
	return candidates
}

func (s *search) Answer(round *site.Round) (any, error) {
	asked := s.request()
	candidates := s.remaining(round.Compiled(), asked)
	reply, next := searchReply{Results: []result{}}, s.from
	var found []string
	var done int
	for _, candidate := range candidates[:min(len(candidates), s.tries)] {
		request := asked
		result := s.target.fill(&request, candidate)
		decision, err := round.Probe(request)
		if err != nil {
			return nil, err
		}
		// If every candidate was invalid, an empty list alone would read as "nobody may".
		if decision.Reason != access.ReasonInvalidRequest {
			reply.Context = nil
		} else if done == 0 {
			reply.Context = invalid(decision.Error)
		}
		if decision.Allowed && len(s.unsupported(decision)) == 0 {
			// Going on to one result too many shows whether there is another page.
			if len(found) == s.from.Limit {
				break
			}
			found, reply.Results = append(found, candidate), append(reply.Results, result)
		}
		next.After, done = candidate, done+1
	}
	round.RecordSearch(s.target.name, asked, found)

	if done < len(candidates) {
		reply.Page = &pageReply{NextToken: next.token(), Count: len(found)}
	} else if s.paged {
		reply.Page = &pageReply{Count: len(found)}
	}
	return reply, nil
}
