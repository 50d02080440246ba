package audit

import (
	"cmp"
	"encoding/json"
	"slices"
)

const (
	balpHome    = "https://profiles.ihe.net/ITI/BALP/"
	terminology = "http://terminology.hl7.org/CodeSystem/"
)

func dicomCode(code, display string) fhirCoding { return fhirCoding{dicom, code, display} }

func hl7Code(system, code string) fhirCoding {
	return fhirCoding{System: terminology + system, Code: code}
}

func conceptOf(coding fhirCoding) fhirConcept { return fhirConcept{Coding: []fhirCoding{coding}} }

// The parts that agents play.
var (
	asApplication = dicomCode("110150", "Application")
	asDestination = dicomCode("110152", "Destination Role ID")
	asSource      = dicomCode("110153", "Source Role ID")
	asCustodian   = hl7Code("provenance-participant-type", "custodian")
	asRecipient   = hl7Code("v3-ParticipationType", "IRCP")
	asAuthor      = hl7Code("v3-ParticipationType", "AUT")
	asProvider    = hl7Code("v3-RoleClass", "PROV")
	asHuman       = hl7Code("extra-security-role-type", "humanuser")
	asAuthoriser  = hl7Code("extra-security-role-type", "authserver")
)

// pattern is a way to record an event, and the part that each agent plays in it.
type pattern struct {
	// profile and interaction are set for the patterns that IHE defines.
	profile, interaction string
	user, client, server fhirCoding
}

var (
	accessPatterns = map[Action]pattern{
		ActionCreate: {"Create", "create", asAuthor, asSource, asDestination},
		ActionRead:   {"Read", "read", asRecipient, asDestination, asSource},
		ActionUpdate: {"Update", "update", asAuthor, asSource, asDestination},
		ActionDelete: {"Delete", "delete", asAuthor, asApplication, asCustodian},
		ActionOther:  otherPattern,
	}
	queryPattern = pattern{"Query", "search", asRecipient, asSource, asDestination}
	otherPattern = pattern{user: asHuman, client: asApplication, server: asApplication}
)

// actActions holds the kinds of record that make, change or end something.
var actActions = map[Kind]Action{
	KindGrantMade: ActionCreate, KindSiteAdded: ActionCreate, KindAgentInvited: ActionCreate, KindAgentEnrolled: ActionCreate,
	KindPolicyLoaded: ActionUpdate, KindSiteChanged: ActionUpdate, KindAgentRenewed: ActionUpdate, KindAgentReinstated: ActionUpdate,
	KindAuthorityRotated: ActionUpdate, KindPasswordSet: ActionUpdate,
	KindGrantRevoked: ActionDelete, KindSiteRemoved: ActionDelete, KindAgentRevoked: ActionDelete,
}

// purposeCodes gives HL7's code for a purpose, by its plain name or by that code.
var purposeCodes = map[string]string{
	"treatment": "TREAT", "diagnosis": "TREAT", "treat": "TREAT", "emergency": "ETREAT", "etreat": "ETREAT",
	"payment": "HPAYMT", "hpaymt": "HPAYMT", "operations": "HOPERAT", "hoperat": "HOPERAT", "research": "HRESCH", "hresch": "HRESCH",
	"patientrequest": "PATRQT", "patrqt": "PATRQT", "publichealth": "PUBHLTH", "pubhlth": "PUBHLTH",
}

// BALP restates the record of a site after IHE's Basic Audit Log Patterns. It claims a profile
// only where the record has all that the profile requires.
func (r *Record) BALP(site string) AuditEvent {
	event, s, p := r.FHIR(site), r.summarise(), otherPattern
	switch {
	case r.Search != nil || r.Filter != nil:
		p = queryPattern
	case r.Decision != nil:
		event.Action = ActionOf(s.operation)
		p = accessPatterns[event.Action]
	case r.Kind == KindSignedIn || r.Kind == KindSignInRefused:
		event.Type, event.Subtype = dicomCode("110114", "User Authentication"), append(event.Subtype, dicomCode("110122", "Login"))
	case r.Kind == KindPeerRefused:
		event.Type, event.Subtype = securityAlert, append(event.Subtype, dicomCode("110126", "Node Authentication"))
	case actActions[r.Kind] != "":
		event.Type, event.Action = securityAlert, actActions[r.Kind]
		event.Subtype = append(event.Subtype, dicomCode("110129", "Security Configuration"))
	}
	if p.interaction != "" {
		event.Type = hl7Code("audit-event-type", "rest")
		event.Subtype = append(event.Subtype, fhirCoding{System: "http://hl7.org/fhir/restful-interaction", Code: p.interaction})
	}
	purposes := r.balpPurposes()
	event.PurposeOfEvent = slices.Concat(purposes, event.PurposeOfEvent)
	event.Source.Type = []fhirCoding{hl7Code("security-source-type", "6")} // a security server
	event.Agent, event.Entity = r.balpAgents(s, p, purposes), r.balpEntities(s, p)
	if p.profile != "" && event.Outcome == "0" && r.Caller != "" && event.Entity[0].isIdentified() {
		if fhirString(r.About) != "" {
			p.profile = "Patient" + p.profile
		}
		event.Meta.Profile = []string{balpHome + "StructureDefinition/IHE.BasicAudit." + p.profile}
	}
	return event
}

func (e fhirEntity) isIdentified() bool { return e.What != fhirReference{} || e.Query != nil }

func (r *Record) balpPurposes() (purposes []fhirConcept) {
	if purpose := fhirString(r.Purpose()); purpose != "" {
		concept := fhirConcept{Text: purpose}
		if code := purposeCodes[plainName(purpose)]; code != "" {
			concept.Coding = []fhirCoding{hl7Code("v3-ActReason", code)}
		}
		purposes = append(purposes, concept)
	}
	if r.IsEmergency() {
		purposes = append(purposes, conceptOf(hl7Code("v3-ActReason", "BTG")))
	}
	return purposes
}

func (r *Record) balpAgents(s summary, p pattern, purposes []fhirConcept) (agents []fhirAgent) {
	if id := fhirString(r.requestor()); id != "" {
		user := fhirAgent{Type: conceptOf(p.user), Who: identified(id), Requestor: true, PurposeOfUse: purposes}
		for _, role := range r.roles() {
			if role := fhirString(role); role != "" {
				user.Role = append(user.Role, fhirConcept{Text: role})
			}
		}
		agents = append(agents, user)
	}
	addService := func(id string, part fhirCoding) {
		const uri = "5"
		agents = append(agents, fhirAgent{Type: conceptOf(part), Who: identifiedByURI(id), Requestor: len(agents) == 0, Network: fhirNetwork{id, uri}})
	}
	// The caller holds the resource. If no other agent brought the request, it is its own client.
	if client := cmp.Or(r.Via, r.Caller); client != "" {
		addService(client, p.client)
	}
	if r.Caller != "" && (r.Via != "" || p.profile != "") {
		addService(r.Caller, p.server)
	}
	if id := fhirString(s.organisation); id != "" {
		agents = append(agents, fhirAgent{Type: conceptOf(asProvider), Who: identified(id)})
	}
	return append(agents, fhirAgent{Type: conceptOf(asAuthoriser), Who: wardItself})
}

// balpEntities starts with what was acted on, or with the query.
func (r *Record) balpEntities(s summary, p pattern) []fhirEntity {
	person, object := hl7Code("audit-entity-type", "1"), hl7Code("audit-entity-type", "2")
	role := func(code string) fhirCoding { return hl7Code("object-role", code) }
	const patient, resource, securityUser, securityResource, query = "1", "4", "11", "13", "24"

	acted := r.fhirEntity(s)
	entities := []fhirEntity{acted}
	switch {
	case p == queryPattern:
		// A query may have no details, so they stay in an entity of their own.
		asked, _ := json.Marshal(r.Request) // It was read from JSON.
		entities = []fhirEntity{{Type: object, Role: role(query), Query: asked}, acted}
	case r.Request != nil || r.Grant != nil:
		entities[0].Type, entities[0].Role = object, role(resource)
	case r.namesAPerson():
		entities[0].Type, entities[0].Role = person, role(securityUser)
	default:
		entities[0].Type, entities[0].Role = object, role(securityResource)
	}
	if id := fhirString(r.About); id != "" {
		entities = append(entities, fhirEntity{Type: person, Role: role(patient), What: fhirReference{Type: "Patient", Identifier: fhirIdentifier{Value: id}}})
	}
	if id := fhirString(r.RequestID); id != "" {
		entities = append(entities, fhirEntity{Type: fhirCoding{System: balpHome + "CodeSystem/BasicAuditEntityType", Code: "XrequestId"}, What: identified(id)})
	}
	return entities
}
