package hospital

import (
	"fmt"
	"hash/fnv"
	"maps"
	"math/rand/v2"
	"slices"

	pb "github.com/wardpolicy/ward/spec/proto/healthagents/v1"
)

// Tumour is a diagnosis.
type Tumour string

// The tumours that are made up.
const (
	Astrocytoma  Tumour = "astrocytoma"
	Glioblastoma Tumour = "glioblastoma"
	Meningioma   Tumour = "meningioma"
)

var (
	markers = []string{"choline", "naa", "lipids", "myo_inositol", "alanine"}
	levels  = map[Tumour][]float64{
		Astrocytoma:  {2.0, 1.6, 0.8, 2.4, 0.5},
		Glioblastoma: {2.9, 0.9, 2.6, 1.0, 0.6},
		Meningioma:   {2.6, 0.5, 1.0, 0.8, 1.8},
	}
	firstNames = []string{"Amara", "Bruno", "Chloë", "Dmitri", "Elena", "Farid", "Greta", "Hamish"}
	surnames   = []string{"Example", "Invented", "Madeup", "Notreal", "Pretend"}
)

// MadeUpFieldsOut returns the fields that identify nobody.
func MadeUpFieldsOut() []string {
	return slices.Concat([]string{"age", "sex", "diagnosis", "grade"}, markers)
}

// Confirmed returns the fields of the diagnosis.
func (t Tumour) Confirmed() map[string]string {
	grade := "low"
	if t == Glioblastoma {
		grade = "high"
	}
	return map[string]string{"diagnosis": string(t), "grade": grade}
}

func seeded(by string) *rand.Rand {
	hash := fnv.New64()
	hash.Write([]byte(by))
	return rand.New(rand.NewPCG(hash.Sum64(), 0))
}

// Patient returns a private case that shows a tumour clearly, with no diagnosis yet.
func Patient(id, name string, age int, shows Tumour) *pb.Case {
	return patient(seeded(name), id, name, age, shows, 0.1)
}

func patient(random *rand.Rand, id, name string, age int, shows Tumour, noise float64) *pb.Case {
	fields := map[string]string{
		"name":          name,
		"address":       fmt.Sprintf("%d Imaginary Street", 1+random.IntN(200)),
		"date_of_birth": fmt.Sprintf("%d-%02d-%02d", 2025-age, 1+random.IntN(12), 1+random.IntN(28)),
		"age":           fmt.Sprint(age),
		"sex":           []string{"female", "male"}[random.IntN(2)],
	}
	for i, marker := range markers {
		fields[marker] = fmt.Sprintf("%.2f", max(0, levels[shows][i]+noise*random.NormFloat64()))
	}
	return &pb.Case{Id: id, Fields: fields}
}

// Cohort returns a site's validated cases, the same each time. Every fourth is
// private, and every tenth is a child's.
func Cohort(site string, size int) []*pb.Case {
	random, cases := seeded(site), make([]*pb.Case, size)
	for i := range cases {
		tumour, age := []Tumour{Astrocytoma, Glioblastoma, Meningioma}[i%3], 20+random.IntN(65)
		if i%10 == 9 {
			age = 4 + random.IntN(13)
		}
		name := firstNames[random.IntN(len(firstNames))] + " " + surnames[random.IntN(len(surnames))]
		cases[i] = patient(random, fmt.Sprint("p", i+1), name, age, tumour, 0.65)
		cases[i].Public, cases[i].Validated = i%4 != 3, true
		maps.Copy(cases[i].Fields, tumour.Confirmed())
	}
	return cases
}

// Markers returns the fields of a scan.
func Markers() []string { return slices.Clone(markers) }
