package gui

import (
	"context"
	"net/http"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/agents"
	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

const progressPath = "/build/progress"

// build is a session's latest. It goes on if the person leaves the page, or signs out.
type build struct {
	Request *pb.BuildRequest
	// For is the case from which it was asked for, or "".
	For string
	// Steps are what has happened so far, and Percent is how far that is.
	Steps   []string
	Percent int
	// One of these is set at the end.
	Built   *pb.Classifier
	Problem *problem

	lastStage pb.BuildStage
}

func (b *build) Running() bool { return b != nil && b.Built == nil && b.Problem == nil }

func (b *build) advance(step *pb.BuildStep) {
	switch step.GetStage() {
	case pb.BuildStage_BUILD_STAGE_ASKING, pb.BuildStage_BUILD_STAGE_LENT, pb.BuildStage_BUILD_STAGE_ABSENT:
		b.Percent = min(b.Percent+5, 35)
	case pb.BuildStage_BUILD_STAGE_FITTING:
		b.Percent = max(b.Percent, 40)
	case pb.BuildStage_BUILD_STAGE_VALIDATING:
		b.Percent = max(b.Percent, 40+int(55*step.Fold/max(step.Folds, 1)))
		if b.lastStage == step.Stage {
			b.Steps = b.Steps[:len(b.Steps)-1] // The rounds share a line.
		}
	case pb.BuildStage_BUILD_STAGE_INSTALLED:
		b.Percent = 100
	}
	b.lastStage = step.GetStage()
	step.Site = capital(step.Site)
	b.Steps = append(b.Steps, agents.WithoutRules(agents.DescribeStep(step)))
}

// beginBuild reports whether it could: a session has one at a time.
func (s *session) beginBuild(next *build) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.build.Running() {
		return false
	}
	s.build = next
	return true
}

func (s *session) changeBuild(change func(*build)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(s.build)
}

// currentBuild returns a copy, or nil.
func (s *session) currentBuild() *build {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.build == nil {
		return nil
	}
	copied := *s.build
	copied.Steps = slices.Clone(copied.Steps)
	return &copied
}

var scopes = map[string]pb.Scope{"local": pb.Scope_SCOPE_LOCAL, "global": pb.Scope_SCOPE_GLOBAL, "specific": pb.Scope_SCOPE_SPECIFIC}

// startBuild shows the form, filled in as for the last build if that failed.
func (v *visit) startBuild() error {
	last := v.session.currentBuild()
	if !v.posted() {
		draft := &pb.BuildRequest{Question: v.question(), Scope: pb.Scope_SCOPE_SPECIFIC}
		switch {
		case last.Running():
			return v.goTo(progressPath)
		case last != nil && last.Problem != nil:
			draft = last.Request
		}
		return v.show("build", "Build a classifier", draft, nil)
	}
	if err := v.readForm(); err != nil {
		return err
	}
	request := &pb.BuildRequest{
		Name: v.typed("name"), Question: v.typed("question"), Scope: scopes[v.typed("scope")],
		Public: v.form.Has("public"), AdultsOnly: v.form.Has("adults-only"),
	}
	for feature := range strings.SplitSeq(v.typed("features"), ",") {
		if feature = strings.TrimSpace(feature); feature != "" {
			request.Features = append(request.Features, feature)
		}
	}
	if !v.session.beginBuild(&build{Request: request, For: v.asked("id")}) {
		return v.show("build", "Build a classifier", request, &problem{http.StatusConflict, "One at a time", "Your last classifier is still being built."})
	}
	s, by, acting := v.server, v.session, context.WithoutCancel(v.ctx)
	s.background.Go(func() { s.runBuild(acting, by, request) })
	return v.goTo(progressPath)
}

func (s *server) runBuild(ctx context.Context, by *session, request *pb.BuildRequest) {
	ctx, cancel := context.WithTimeout(ctx, workTimeout)
	defer cancel()
	defer context.AfterFunc(s.alive, cancel)()
	built, err := s.desk.TrainWithProgress(ctx, request, func(step *pb.BuildStep) {
		if step != nil {
			by.changeBuild(func(b *build) { b.advance(step) })
		}
	})
	failure := s.explain(err)
	by.changeBuild(func(b *build) { b.Built, b.Problem = built.GetClassifier(), failure })
}

func (v *visit) showBuild() error {
	current := v.session.currentBuild()
	switch {
	case current == nil:
		return v.goTo("/build")
	case current.Problem != nil:
		return v.show("progress", "Not built", current, current.Problem)
	case current.Running():
		v.w.Header().Set("Refresh", "1")
		return v.show("progress", "Building", current, nil)
	}
	return v.show("progress", "Built", current, nil)
}
