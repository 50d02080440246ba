package demo

import (
	"context"

	"github.com/wardpolicy/ward/spec/access"
)

// scene is one step of the story. Its play fails if the outcome is unexpected.
type scene struct {
	title, text string
	play        func(context.Context, network, *narrator) error
}

var (
	// Birmingham's directory gives its own people their roles.
	ada = access.Subject{ID: "ada@birmingham"}
	ben = access.Subject{ID: "ben@birmingham"}
	cy  = access.Subject{ID: "cy@birmingham"}

	pau      = visitor("pau", valencia, "clinician")
	mia      = visitor("mia", birmingham, "clinician")
	producer = visitor("trainer", birmingham, "classifier_producer")

	forDiagnosis = access.Attributes{"purpose": "diagnosis"}
	forTraining  = access.Attributes{"purpose": "training"}
	forResearch  = access.Attributes{"purpose": "research"}
	inEmergency  = access.Attributes{"purpose": "emergency", "justification": "unconscious on arrival"}

	adasCase = storedCase{birmingham, "c7",
		access.Attributes{"visibility": "private", "physician": ada.ID, "age": 54},
		record{"Iris Example", "glioblastoma", "BH-0417"}}
	barcelonasCase = storedCase{barcelona, "c21",
		access.Attributes{"visibility": "public", "physician": "núria@barcelona", "validated": true},
		record{"Jordi Exemple", "meningioma", "BC-2260"}}
	archivedCase = storedCase{valencia, "archive-3",
		access.Attributes{"visibility": "public", "physician": pau.ID, "validated": true},
		record{"Rosa Ejemplo", "astrocytoma", "VL-0938"}}
	withdrawnCase = storedCase{valencia, "archive-4",
		access.Attributes{"visibility": "public", "physician": pau.ID, "withdrawn": true},
		record{"Luis Muestra", "oligodendroglioma", "VL-1102"}}
)

// visitor is somebody from another member of the network.
func visitor(name, organisation, role string) access.Subject {
	return access.Subject{
		ID: name + "@" + organisation, Organisation: organisation, Roles: []string{role},
		Attributes: access.Attributes{"member": true, "in_eea": true},
	}
}

var story = []scene{
	{
		"The network permits",
		"Ada, a clinician in Birmingham, opens her own patient's private case.",
		reading(ada, adasCase, forDiagnosis, expected{access.ReasonGlobalPermit, "global/case_access/physician", "Iris Example: glioblastoma", 0}),
	}, {
		"What nothing permits is denied",
		"Cy, a trainee there, tries the same case.",
		reading(cy, adasCase, forDiagnosis, expected{access.ReasonNoRule, "", "nothing", 0}),
	}, {
		"A permit can come with obligations",
		"A program that trains classifiers for Birmingham asks Barcelona for Jordi Exemple's case.\nBarcelona's agent must take the name off before it leaves.",
		reading(producer, barcelonasCase, forTraining, expected{access.ReasonGlobalPermit, "global/case_access/training", "patient BC-2260: meningioma", 1}),
	}, {
		"A hospital can forbid what the network permits",
		"The same program asks Valencia, which allows no training in office hours.",
		reading(producer, archivedCase, forTraining, expected{access.ReasonLocalDeny, "local/case_access/training_in_office_hours", "nothing", 0}),
	}, {
		"The network denies",
		"Mia, from Birmingham, wants Barcelona's case for research.",
		reading(mia, barcelonasCase, forResearch, expected{access.ReasonGlobalDeny, "global/case_access/research", "nothing", 0}),
	}, {
		"A hospital can permit what the network denies",
		"Valencia has opened its archive to research, so Mia asks there. The obligations still hold.",
		reading(mia, archivedCase, forResearch, expected{access.ReasonLocalPermit, "local/case_access/open_archive", "patient VL-0938: astrocytoma", 0}),
	}, {
		"But not what the network has made mandatory",
		"The next patient in the archive has withdrawn consent.",
		reading(mia, withdrawnCase, forResearch, expected{access.ReasonMandatoryDeny, "global/data_protection/withdrawn", "nothing", 0}),
	}, {
		"One person can lend a right",
		"Ada wants a second opinion, and has lent Valencia's clinicians her case for a week.\nPau, who is one of them, opens it.",
		reading(pau, adasCase, forDiagnosis, expected{access.ReasonDelegated, "global/case_access/physician", "patient BH-0417: glioblastoma", 0}),
	}, {
		"Break glass",
		"Ada's patient arrives unconscious while she is away. Ben is on call, and gives his reason.",
		reading(ben, adasCase, inEmergency, expected{access.ReasonLocalPermit, "local/case_access/break_glass", "Iris Example: glioblastoma", 1}),
	}, {
		"Only a hospital's own agents may ask its PDP",
		"Barcelona's agent goes straight to Birmingham's PDP.",
		knockAtAnotherDoor,
	}, {
		"No decision, no record",
		"Birmingham's PDP is stopped. Ada opens her patient's case again, as in step 1.",
		readWithoutAPDP,
	},
}
