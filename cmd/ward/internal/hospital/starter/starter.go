// Package starter writes the folder from which a new hospital starts, for "ward hospital init".
package starter

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"embed"
	"encoding/csv"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing/fstest"
	"text/template"

	"github.com/wardpolicy/ward/agents"
	"github.com/wardpolicy/ward/cmd/ward/internal/hospital"
	"github.com/wardpolicy/ward/examples/healthagents"
	"github.com/wardpolicy/ward/internal/lang/expr"
	"github.com/wardpolicy/ward/internal/storage/passwords"
)

// What a hospital's folder holds.
const (
	ConfigFile   = "hospital.hcl"
	PolicyFolder = "policy"
	CasesFile    = "cases.csv"
	DataFolder   = "data"
)

const (
	cohortSize = 60
	// principles are the invariants that the network promises of every site.
	principles = "tests/principles.test.hcl"
)

//go:embed *.tmpl
var templateFiles embed.FS

// Write makes a hospital's folder, and returns its first clinician's password. It refuses a
// folder that has any of the four names already, and leaves nothing of its own if it fails.
func Write(ctx context.Context, dir string, plan Plan) (password string, err error) {
	names := []string{ConfigFile, PolicyFolder, CasesFile, DataFolder}
	for _, name := range names {
		path := filepath.Join(dir, name)
		if _, err := os.Lstat(path); err == nil {
			return "", fmt.Errorf("%s already exists, so nothing was written; give a new folder", path)
		} else if !errors.Is(err, fs.ErrNotExist) {
			return "", err
		}
	}
	files, err := plan.files()
	if err != nil {
		return "", err
	}
	// Of two commands at once, only the one that makes the data folder goes on.
	if err := os.MkdirAll(dir, 0o777); err != nil {
		return "", err
	}
	if err := os.Mkdir(filepath.Join(dir, DataFolder), 0o700); err != nil {
		return "", err
	}
	password = newPassword()
	err = os.CopyFS(dir, files)
	if err == nil {
		err = passwords.Set(ctx, passwords.In(filepath.Join(dir, DataFolder)), plan.Clinician, password)
	}
	if err == nil || errors.Is(err, fs.ErrExist) {
		return password, err // What has appeared meanwhile is somebody else's.
	}
	for _, name := range names {
		err = errors.Join(err, os.RemoveAll(filepath.Join(dir, name)))
	}
	return "", err
}

// newPassword has 80 random bits, in groups that are easy to type.
func newPassword() string {
	random := strings.ToLower(rand.Text())
	return strings.Join([]string{random[:4], random[4:8], random[8:12], random[12:16]}, "-")
}

// files returns all but the data folder.
func (p Plan) files() (fstest.MapFS, error) {
	files, network := fstest.MapFS{}, healthagents.Policy()
	shared, err := fs.Glob(network, "global/*")
	if err != nil {
		return nil, err
	}
	for _, path := range append(shared, principles) {
		content, err := fs.ReadFile(network, path)
		if err != nil {
			return nil, err
		}
		files[PolicyFolder+"/"+path] = &fstest.MapFile{Data: content}
	}
	settings, settingsErr := p.fillIn("hospital.hcl.tmpl")
	people, peopleErr := p.fillIn("site.hcl.tmpl")
	cases, casesErr := sampleCases(p.Site)
	files[ConfigFile], files[PolicyFolder+"/sites/"+p.Site+"/site.hcl"], files[CasesFile] = settings, people, cases
	return files, cmp.Or(settingsErr, peopleErr, casesErr)
}

func (p Plan) fillIn(name string) (*fstest.MapFile, error) {
	form, err := template.New(name).Funcs(template.FuncMap{"quote": expr.QuoteHCL}).ParseFS(templateFiles, name)
	if err != nil {
		return nil, err
	}
	var filled bytes.Buffer
	err = form.Execute(&filled, struct {
		Plan
		FieldsOut []string
	}{p, hospital.MadeUpFieldsOut()})
	return &fstest.MapFile{Data: filled.Bytes()}, err
}

// sampleCases are a made-up cohort of the site's own, and one patient who has no diagnosis yet.
func sampleCases(site string) (*fstest.MapFile, error) {
	cases := append(hospital.Cohort(site, cohortSize), hospital.Patient("c7", "Iris Example", 54, hospital.Glioblastoma))
	columns := slices.Sorted(maps.Keys(cases[0].Fields))
	rows := [][]string{append([]string{"id", "visibility", "validated"}, columns...)}
	for _, record := range cases {
		row := []string{record.Id, agents.Visibility(record.Public), fmt.Sprint(record.Validated)}
		for _, column := range columns {
			row = append(row, record.Fields[column])
		}
		rows = append(rows, row)
	}
	var written bytes.Buffer
	err := csv.NewWriter(&written).WriteAll(rows)
	return &fstest.MapFile{Data: written.Bytes()}, err
}
