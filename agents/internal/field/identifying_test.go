package field

import (
	"strings"
	"testing"
)

func TestIdentifies(t *testing.T) {
	const identifying = `name, patient_name, PatientName, PATIENTNAME, pt. name, Surname, forename(s), maiden-name, ｎａｍｅ, First, initials, next of kin,
		nhs_no, NHS Number, nhsNo, NHS#, hospital no., Hosp_Num, patient id, PatientID, patient #, ID, study_id, MRN, local_mrn, CHI, CHI number, SSN, accession,
		address, addr2, Post Code, zip, street, phone, Tel., tel2, mobile, e-mail, date_of_birth, D.O.B., patientdob, Birth Date, born, date of death,
		Nombre, apellidos, Dirección, teléfono, DNI, fecha_nacimiento, prénom, Geburtsdatum`
	const harmless = `age, Age at diagnosis, sex, gender, race, diagnosis, grade, choline, NAA, lipids, myo_inositol, alanine, IDH1, TP53, ATRX, PIK3CA, PT, INR,
		birth weight, drug_name, primary tumour name, GeneID, scanner id, nhs trust, dobutamine, mobility, telomerase, chi_square, first symptom, family history,
		tumour stage, number of lesions, thyroid, steroid dose, enamel, platelet count, midline shift`
	for list, want := range map[string]bool{identifying: true, harmless: false} {
		for name := range strings.SplitSeq(list, ",") {
			if Identifies(name) != want {
				t.Errorf("Identifies(%q) is not %v", strings.TrimSpace(name), want)
			}
		}
	}
}
