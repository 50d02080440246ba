package database

import (
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/agents/internal/state"
	"github.com/wardpolicy/ward/pep"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// loans has an entry, by SITE/BUILD, for each loan that stands. A recall deletes it, so
// that a loan of which there is no record, as after restoring a backup, is recalled too.
const loans state.Table[*pb.StoredLoan] = "loans"

// These two entries stand for all the loans that were made before any was recorded.
const (
	untracedAtHome = "untraced at home"
	untracedAway   = "untraced away"
)

const maxLoansChecked = 1000

func loanKey(site, build string) string { return site + "/" + build }

// recordLoan notes the cases that go into a classifier, before any is sent, and returns what kinds they are.
func (a *agent) recordLoan(ctx context.Context, to *pb.Classifier, lent []loaned) (*pb.Contents, error) {
	contents := new(pb.Contents)
	if len(lent) == 0 {
		return contents, nil
	}
	loan := &pb.StoredLoan{Holders: []string{to.Ref.Site}, Classifier: &pb.Classifier{
		Ref: to.Ref, Build: to.Build, Scope: to.Scope, Public: to.Public, Contents: contents, Cases: map[string]uint32{a.node.Site: agents.Band(len(lent))},
	}}
	for _, one := range lent {
		loan.CaseIds = append(loan.CaseIds, one.stored.Id)
		if !one.stored.Public {
			contents.PrivateFrom = []string{a.node.Site}
		}
		if mayBeAChild(one.stored) {
			contents.ChildrenFrom = []string{a.node.Site}
		}
	}
	slices.Sort(loan.CaseIds)
	return contents, a.state.Change(ctx, func(tx state.Tx) error {
		for _, one := range lent {
			if err := unchanged(tx, one.stored); err != nil {
				return err
			}
		}
		key := loanKey(to.Ref.Site, to.Build)
		earlier, err := loans.Get(tx, key)
		if err != nil {
			return err
		}
		if earlier != nil {
			return agents.Conflict("this build has had its loan")
		}
		return loans.Put(tx, key, loan)
	})
}

// upgradeLoans runs on a file from before loans were recorded. Any of its validated cases may be in
// a classifier, and the id of a withdrawn one may be in the Yellow Pages.
func (a *agent) upgradeLoans(tx state.Tx) error {
	all, err := cases.All(tx)
	if err != nil {
		return err
	}
	site := []string{a.node.Site}
	atHome := &pb.StoredLoan{Classifier: &pb.Classifier{Contents: &pb.Contents{Untraced: true, ChildrenFrom: site, PrivateFrom: site}}}
	away := &pb.StoredLoan{Classifier: &pb.Classifier{Contents: &pb.Contents{Untraced: true, ChildrenFrom: site}}}
	for _, stored := range all {
		if stored.Withdrawn {
			if err := a.forgetRuns(tx, stored.Id); err != nil {
				return err
			}
		}
		if stored.Validated {
			atHome.CaseIds = append(atHome.CaseIds, stored.Id)
		}
		if stored.Validated && stored.Public {
			away.CaseIds = append(away.CaseIds, stored.Id)
		}
	}
	return errors.Join(loans.Put(tx, untracedAtHome, atHome), loans.Put(tx, untracedAway, away))
}

// recall is part of every change to a stored case. It ends each loan that the case
// has outgrown, and leaves errands to tell of that and of a withdrawal.
func (a *agent) recall(tx state.Tx, before, after *pb.Case) error {
	if after.Withdrawn {
		if err := a.forgetRuns(tx, after.Id); err != nil {
			return err
		}
	} else if before.Public == after.Public && mayBeAChild(before) == mayBeAChild(after) {
		return nil
	}
	keys, err := loans.Keys(tx, "")
	if err != nil {
		return err
	}
	for _, key := range keys {
		loan, err := loans.Get(tx, key)
		if err != nil {
			return err
		}
		if _, lent := slices.BinarySearch(loan.CaseIds, after.Id); !lent || covers(loan.Classifier.Contents, after) {
			continue
		}
		for _, holder := range loan.Holders {
			if err := a.addErrand(tx, &pb.StoredErrand{Site: holder}); err != nil {
				return err
			}
		}
		if err := loans.Delete(tx, key); err != nil {
			return err
		}
	}
	return nil
}

// covers reports whether a loan's contents still say all that the policy must know of one of its cases.
func covers(contents *pb.Contents, stored *pb.Case) bool {
	return !stored.Withdrawn && (stored.Public || len(contents.PrivateFrom) > 0) && (!mayBeAChild(stored) || len(contents.ChildrenFrom) > 0)
}

func (a *agent) CheckLoans(ctx context.Context, request *pb.CheckLoansRequest) (*pb.CheckLoansResponse, error) {
	if err := a.guard.Enforce(ctx, agents.Invoke(agents.Database)); err != nil {
		return nil, err
	}
	if len(request.Loans) > maxLoansChecked {
		return nil, agents.Invalid("ask about at most %d loans at once", maxLoansChecked)
	}
	reply := &pb.CheckLoansResponse{Standings: make([]*pb.LoanStanding, len(request.Loans))}
	var checking errgroup.Group
	checking.SetLimit(atOnce)
	for i, ref := range request.Loans {
		checking.Go(func() (err error) {
			reply.Standings[i], err = a.checkLoan(ctx, ref)
			return err
		})
	}
	return reply, checking.Wait()
}

func (a *agent) checkLoan(ctx context.Context, ref *pb.LoanRef) (*pb.LoanStanding, error) {
	key := loanKey(ref.Site, ref.Build)
	if ref.Untraced {
		key = untracedAway
		if ref.Site == a.node.Site {
			key = untracedAtHome
		}
	}
	loan, err := loans.Get(a.state.Now(), key)
	if loan == nil || err != nil {
		return &pb.LoanStanding{Recalled: true}, err
	}
	peer, _ := pep.PeerFromContext(ctx)
	standing := new(pb.LoanStanding)
	if peer.Site == ref.Site {
		// The maker was judged case by case, when it borrowed.
		standing.Holders = loan.Holders
	} else {
		lentTo := loan.Classifier
		if ref.Untraced {
			lentTo.Ref, lentTo.Scope, lentTo.Public = &pb.ClassifierRef{Site: ref.Site, Name: "untraced"}, pb.Scope_SCOPE_GLOBAL, true
		}
		err := a.guard.Enforce(ctx, a.node.OnClassifier("hold", lentTo))
		if err != nil && !errors.Is(err, pep.ErrDenied) {
			return nil, err
		}
		standing.Refused = err != nil && !undeclaredOperation(err)
	}
	// The holders are the sites whose classifier agents were allowed when they last asked.
	inStep := slices.Contains(loan.Holders, peer.Site) == !standing.Refused
	if inStep || peer.ID.Path() != "/"+agents.Classifier.Name() {
		return standing, nil
	}
	return standing, a.state.Change(ctx, func(tx state.Tx) error {
		loan, err := loans.Get(tx, key)
		if loan == nil || err != nil {
			standing.Recalled = true
			return err
		}
		loan.Holders = slices.DeleteFunc(loan.Holders, func(site string) bool { return site == peer.Site })
		if !standing.Refused {
			loan.Holders = append(loan.Holders, peer.Site)
		}
		return loans.Put(tx, key, loan)
	})
}
