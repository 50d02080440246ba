package agents

import (
	"fmt"

	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// bands are where each band of counts begins.
var bands = []uint32{0, 1, 20, 50, 100, 200, 500, 1_000, 2_000, 5_000, 10_000}

// Band returns the lower end of the band that a number of cases lies in. Only that
// leaves a training, since two exact counts would show that one patient was added.
func Band(count int) (lowest uint32) {
	for _, start := range bands {
		if count >= int(start) {
			lowest = start
		}
	}
	return lowest
}

// DescribeCount names the band that a count lies in, as "20-49".
func DescribeCount(count uint32) string {
	if count == 0 {
		return "0"
	}
	for i, next := range bands {
		if count < next {
			return fmt.Sprintf("%d-%d", bands[i-1], next-1)
		}
	}
	return fmt.Sprintf("%d+", bands[len(bands)-1])
}

// DescribeStep says in a sentence what has happened in a build.
func DescribeStep(step *pb.BuildStep) string {
	switch step.GetStage() {
	case pb.BuildStage_BUILD_STAGE_WAITING:
		return "Waiting for another classifier to be finished."
	case pb.BuildStage_BUILD_STAGE_ASKING:
		return fmt.Sprintf("Asking %s for cases.", step.Site)
	case pb.BuildStage_BUILD_STAGE_LENT:
		return fmt.Sprintf("Borrowed %s cases from %s.", DescribeCount(step.Cases), step.Site)
	case pb.BuildStage_BUILD_STAGE_ABSENT:
		return fmt.Sprintf("Left out %s: %s.", step.Site, step.Reason)
	case pb.BuildStage_BUILD_STAGE_FITTING:
		return "Fitting the model."
	case pb.BuildStage_BUILD_STAGE_VALIDATING:
		return fmt.Sprintf("Measuring its accuracy, round %d of %d.", step.Fold, step.Folds)
	case pb.BuildStage_BUILD_STAGE_INSTALLED:
		return "The classifier is ready."
	}
	return "Working."
}
