package clinician

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/field"
	"github.com/wardpolicy/ward/agents/lcc"
	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
	rpc "github.com/wardpolicy/ward/spec/proto/healthagents/v1/healthagentsv1connect"
)

// ErrNoClassifier means that none that the person may know of answers the question.
var ErrNoClassifier = errors.New("there is no classifier for this question")

// play takes a role in a conversation about a case.
func (d *Desk) play(ctx context.Context, on *pb.CaseRef, role lcc.Term, constraints map[string]lcc.Constraint) error {
	person, _ := pep.SubjectFromContext(ctx)
	return lcc.Player{
		Protocol: d.protocol, ID: person.ID, Constraints: constraints,
		Enter: func(ctx context.Context, role lcc.Term) error { return d.checkRole(ctx, on, role) },
		Dial: func(ctx context.Context, id lcc.Term) (connect.HTTPClient, string, error) {
			switch id.Name() {
			case "yellow_pages":
				return d.node.Locate(ctx, d.node.Site, agents.YellowPages)
			case "petitioner":
				return d.node.Locate(ctx, d.node.Site, agents.Petitioner)
			case "database":
				return d.node.Locate(ctx, on.Site, agents.Database)
			}
			return nil, "", fmt.Errorf("the protocol names an unknown agent, %s", id)
		},
	}.Play(ctx, role, agents.ClientOptions())
}

// checkRole comes before every role. One that holds a choice of classifiers or their
// ratings is a function role, and is not taken unless all that it needs is allowed.
func (d *Desk) checkRole(ctx context.Context, on *pb.CaseRef, role lcc.Term) error {
	request := &pb.CheckRoleRequest{Role: role.Name(), Id: on.Id}
	for _, argument := range role.Args() {
		if choice, err := lcc.Unpack[*pb.ClassifyRequest](argument); err == nil {
			request.Classifiers = append(request.Classifiers, choice.Classifiers...)
		} else if rated, err := lcc.Unpack[*pb.RateRequest](argument); err == nil {
			for _, rating := range rated.Ratings {
				request.Classifiers = append(request.Classifiers, rating.Classifier)
			}
		}
	}
	if len(request.Classifiers) == 0 {
		return nil
	}
	database, err := d.database(ctx, on.Site)
	if err == nil {
		_, err = database.CheckRole(ctx, request)
	}
	return err
}

// keep returns the constraint "keep", which stores the reply that it is given in *into.
func keep[Reply proto.Message](into *Reply) lcc.Constraint {
	return func(_ context.Context, args []lcc.Term) (none lcc.Term, _ bool, err error) {
		*into, err = lcc.Unpack[Reply](args[0])
		return none, true, err
	}
}

var theDatabase = lcc.Atom("database")

// Load opens the case that the request's id names. To break glass, give the purpose
// "emergency" and a justification.
func (d *Desk) Load(ctx context.Context, request *pb.ReadCaseRequest) (*pb.Case, error) {
	on := d.caseRef(request.Id)
	resource := lcc.Atom(on.Id)
	if request.ByPseudonym {
		resource = lcc.Compound("pseudonym", resource)
	}
	why := lcc.Compound(cmp.Or(request.Purpose, "diagnosis"), lcc.Atom(request.Justification))
	var reply *pb.ReadCaseResponse
	err := d.play(ctx, on, lcc.Compound("resource_request", theDatabase, resource, lcc.Atom("read"), why), map[string]lcc.Constraint{"keep": keep(&reply)})
	if err == nil && reply.GetRecord() == nil {
		return nil, fmt.Errorf("the database at %s sent no case", on.Site)
	}
	return reply.GetRecord(), err
}

// FollowUp is what is known once a diagnosis is confirmed.
type FollowUp struct {
	// Fields are set in the case, which becomes validated.
	Fields map[string]string
	Scores Scores
}

func (f FollowUp) update(id string) *pb.UpdateCaseRequest {
	return &pb.UpdateCaseRequest{Id: id, Fields: f.Fields, Validated: new(true)}
}

// Diagnose records a diagnosis. With scores it is the role clinician_followingdiagnosis,
// and does nothing unless the person may both update and rate.
func (d *Desk) Diagnose(ctx context.Context, name string, followUp FollowUp) error {
	if err := followUp.check(); err != nil {
		return err
	}
	if len(followUp.Scores) == 0 {
		return d.Update(ctx, followUp.update(name))
	}
	on := d.caseRef(name)
	return d.play(ctx, on, lcc.Compound("clinician_followingdiagnosis", theDatabase, lcc.Data(followUp.update(on.Id)), lcc.Data(d.ratings(name, followUp.Scores))), nil)
}

// check refuses an empty value or a bad score. It runs before anything is changed.
func (f FollowUp) check() error {
	for name, value := range f.Fields {
		if strings.TrimSpace(value) == "" {
			return agents.Invalid("the diagnosis has no value for %s", name)
		}
	}
	for classifier, score := range f.Scores {
		if score < 1 || score > 5 {
			return agents.Invalid("the score for %s is not from 1 to 5", classifier)
		}
	}
	return nil
}

// Question asks for a case to be classified.
type Question struct {
	Case string
	// Field is the one to predict.
	Field string
	// With names the classifiers. By default they are all that answer the question, up to [agents.MaxChosen].
	With []string
	// Then, if set, sees the results. What it returns, with at least one score, is
	// followed up in the same conversation.
	Then func([]*pb.Result) FollowUp
}

// Classify is the role clinician_classify. It returns the results, best first.
func (d *Desk) Classify(ctx context.Context, q Question) ([]*pb.Result, error) {
	on := d.caseRef(q.Case)
	var reply *pb.ClassifyResponse
	var followUp FollowUp
	wanted := &pb.FindClassifiersRequest{Question: field.Name(q.Field)}
	for _, name := range q.With {
		wanted.Only = append(wanted.Only, d.classifierRef(name))
	}
	search := lcc.Data(wanted)
	err := d.play(ctx, on, lcc.Compound("clinician_search", theDatabase, lcc.Atom(on.Id), search), map[string]lcc.Constraint{
		"keep": keep(&reply),
		"choose": func(ctx context.Context, args []lcc.Term) (lcc.Term, bool, error) {
			found, err := lcc.Unpack[*pb.FindClassifiersResponse](args[0])
			if err != nil {
				return lcc.Term{}, false, err
			}
			usable, err := d.knownAt(ctx, on.Site, q.Field, found.Listings)
			if err != nil {
				return lcc.Term{}, false, err
			}
			chosen, err := d.choose(usable, q.With)
			return lcc.Data(&pb.ClassifyRequest{Case: on, Classifiers: chosen}), true, err
		},
		"diagnosisKnown": func(context.Context, []lcc.Term) (lcc.Term, bool, error) {
			if q.Then != nil {
				followUp = q.Then(reply.Results)
			}
			return lcc.Data(followUp.update(on.Id)), len(followUp.Scores) > 0, followUp.check()
		},
		"ratings": func(context.Context, []lcc.Term) (lcc.Term, bool, error) {
			return lcc.Data(d.ratings(q.Case, followUp.Scores)), true, nil
		},
	})
	return reply.GetResults(), err
}

// knownAt returns the listings that a case's site has too. That site checks the role, and must not
// hear of a classifier that is private, or that the policy keeps from it.
func (d *Desk) knownAt(ctx context.Context, site, question string, listings []*pb.Listing) ([]*pb.Listing, error) {
	if site == d.node.Site {
		return listings, nil
	}
	pages, err := agents.Dial(ctx, d.node, site, agents.YellowPages, rpc.NewYellowPagesServiceClient)
	if err != nil {
		return nil, err
	}
	theirs, err := pages.FindClassifiers(ctx, &pb.FindClassifiersRequest{Question: field.Name(question)})
	return slices.DeleteFunc(listings, func(ours *pb.Listing) bool { return agents.Listed(theirs.GetListings(), ours.Classifier.Ref) == nil }), err
}

func (d *Desk) choose(listings []*pb.Listing, names []string) (chosen []*pb.ClassifierRef, err error) {
	for _, name := range names {
		ref := d.classifierRef(name)
		if agents.Listed(listings, ref) == nil {
			return nil, fmt.Errorf("%w by the name %q that can run on this case", ErrNoClassifier, name)
		}
		chosen = append(chosen, ref)
	}
	found := len(listings)
	listings = slices.DeleteFunc(listings, func(listing *pb.Listing) bool { return listing.Classifier.Stale })
	slices.SortStableFunc(listings, func(a, b *pb.Listing) int { return cmp.Compare(agents.Merit(b), agents.Merit(a)) })
	for i := 0; len(names) == 0 && i < min(len(listings), agents.MaxChosen); i++ {
		chosen = append(chosen, listings[i].Classifier.Ref)
	}
	if len(chosen) == 0 && found > 0 {
		return nil, fmt.Errorf("%w until one is built again, since a case in it was withdrawn or restricted", ErrNoClassifier)
	}
	if len(chosen) == 0 {
		return nil, ErrNoClassifier
	}
	return chosen, nil
}
