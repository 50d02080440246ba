// Package manifests holds deploy/kubernetes to Kubernetes' own types. It is a module of its own,
// so that those stay out of Ward's.
package manifests

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	apps "k8s.io/api/apps/v1"
	core "k8s.io/api/core/v1"
	networking "k8s.io/api/networking/v1"
	policy "k8s.io/api/policy/v1"
	"k8s.io/apimachinery/pkg/api/resource"
	meta "k8s.io/apimachinery/pkg/apis/meta/v1"
	"k8s.io/apimachinery/pkg/labels"
	"k8s.io/apimachinery/pkg/runtime"
	"k8s.io/apimachinery/pkg/runtime/serializer"
	"k8s.io/apimachinery/pkg/util/intstr"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func manifests() string {
	var files []string
	for _, path := range must(filepath.Glob("../../deploy/kubernetes/*")) {
		files = append(files, string(must(os.ReadFile(path))))
	}
	return strings.Join(files, "---\n")
}

// decode is as strict as an API server: it refuses an unknown, repeated or mistyped field.
func decode(text string) (objects []runtime.Object, _ error) {
	scheme := runtime.NewScheme()
	if err := errors.Join(core.AddToScheme(scheme), apps.AddToScheme(scheme), networking.AddToScheme(scheme), policy.AddToScheme(scheme)); err != nil {
		return nil, err
	}
	decoder := serializer.NewCodecFactory(scheme, serializer.EnableStrict).UniversalDeserializer()
	for document := range strings.SplitSeq(text, "\n---\n") {
		object, _, err := decoder.Decode([]byte(document), nil, nil)
		if err != nil {
			return nil, err
		}
		objects = append(objects, object)
	}
	return objects, nil
}

func all[T runtime.Object](t *testing.T) (found []T) {
	objects, err := decode(manifests())
	for _, object := range objects {
		if typed, ok := object.(T); ok {
			found = append(found, typed)
		}
	}
	if len(found) == 0 {
		t.Fatalf("there is no %T: %v", found, err)
	}
	return found
}

func TestTheManifestsAreDecodedStrictly(t *testing.T) {
	if _, err := decode(manifests()); err != nil {
		t.Fatal(err)
	}
	for right, wrong := range map[string]string{
		"readOnlyRootFilesystem": "readOnlyRootFileSystem",
		"replicas: 3":            "replicas: 3\n  replicas: 1",
		`value: ":8443"`:         "value: 8443",
		"policy/v1":              "policy/v1beta1",
	} {
		if _, err := decode(strings.Replace(manifests(), right, wrong, 1)); err == nil {
			t.Errorf("%q is accepted", wrong)
		}
	}
}

func TestEverySelectorAndPortLeadsToTheReplicas(t *testing.T) {
	set := all[*apps.StatefulSet](t)[0]
	pod := set.Spec.Template
	selects := func(object meta.Object, selector *meta.LabelSelector) {
		picks := must(meta.LabelSelectorAsSelector(selector))
		if object.GetNamespace() != all[*core.Namespace](t)[0].Name || picks.Empty() || !picks.Matches(labels.Set(pod.Labels)) {
			t.Errorf("%T %s does not select the replicas", object, object.GetName())
		}
	}
	isOpen := func(port intstr.IntOrString) {
		if !slices.ContainsFunc(pod.Spec.Containers[0].Ports, func(p core.ContainerPort) bool { return p.Name == port.String() }) {
			t.Errorf("the container has no port named %s", port.String())
		}
	}
	selects(set, set.Spec.Selector)
	governed := false
	for _, service := range all[*core.Service](t) {
		selects(service, &meta.LabelSelector{MatchLabels: service.Spec.Selector})
		for _, port := range service.Spec.Ports {
			isOpen(port.TargetPort)
		}
		governed = governed || service.Name == set.Spec.ServiceName && service.Spec.ClusterIP == core.ClusterIPNone
	}
	if !governed {
		t.Error("there is no headless Service named", set.Spec.ServiceName)
	}
	budget, network := all[*policy.PodDisruptionBudget](t)[0], all[*networking.NetworkPolicy](t)[0]
	selects(budget, budget.Spec.Selector)
	selects(network, &network.Spec.PodSelector)
	for _, rule := range network.Spec.Ingress {
		for _, port := range rule.Ports {
			isOpen(*port.Port)
		}
	}
}

func TestTheContainerIsConfinedAndGivenRoomAndTime(t *testing.T) {
	pod := all[*apps.StatefulSet](t)[0].Spec.Template.Spec
	container, settings := pod.Containers[0], map[string]string{}
	for _, variable := range container.Env {
		settings[variable.Name] = variable.Value
	}
	drain := must(time.ParseDuration(settings["WARD_DRAIN_DELAY"])) + must(time.ParseDuration(settings["WARD_DRAIN_TIMEOUT"]))
	heap := resource.MustParse(strings.TrimSuffix(settings["GOMEMLIMIT"], "B"))
	for claim, holds := range map[string]bool{
		"it does not run as root":                  *pod.SecurityContext.RunAsNonRoot,
		"it has the runtime's seccomp profile":     pod.SecurityContext.SeccompProfile.Type == core.SeccompProfileTypeRuntimeDefault,
		"its root is read-only":                    *container.SecurityContext.ReadOnlyRootFilesystem,
		"it cannot gain privileges":                !*container.SecurityContext.AllowPrivilegeEscalation,
		"it has no capabilities":                   slices.Equal(container.SecurityContext.Capabilities.Drop, []core.Capability{"ALL"}),
		"it has no token for the cluster":          !*pod.AutomountServiceAccountToken,
		"it gets no WARD_ variables from Services": !*pod.EnableServiceLinks,
		"it is not killed while it drains":         drain < time.Duration(*pod.TerminationGracePeriodSeconds)*time.Second,
		"its heap stays below its limit":           heap.Cmp(*container.Resources.Limits.Memory()) < 0,
	} {
		if !holds {
			t.Error("this does not hold:", claim)
		}
	}
}
