package policytest

import (
	"encoding/xml"
	"slices"
	"strings"

	"github.com/wardpolicy/ward/internal/support/text"
)

// JUnit is a report in the XML that CI systems read, with a suite for each file.
type JUnit struct {
	XMLName xml.Name `xml:"testsuites"`
	junitCounts
	Suites []*junitSuite `xml:"testsuite"`
}

type junitCounts struct {
	Tests    int `xml:"tests,attr"`
	Failures int `xml:"failures,attr"`
	Errors   int `xml:"errors,attr"`
}

type junitSuite struct {
	Name string `xml:"name,attr"`
	junitCounts
	Cases []junitCase `xml:"testcase"`
}

type junitCase struct {
	Name    string      `xml:"name,attr"`
	Class   string      `xml:"classname,attr"`
	File    string      `xml:"file,attr,omitempty"`
	Line    int         `xml:"line,attr,omitempty"`
	Failure *junitFault `xml:"failure"`
	Error   *junitFault `xml:"error"`
}

type junitFault struct {
	Message string `xml:"message,attr"`
	Details string `xml:",chardata"`
}

// ownSuite holds what is no test block's.
const ownSuite = "ward test"

// Add reports a test. XML cannot hold most control characters, so they are spelt out.
func (j *JUnit) Add(result Result) {
	file := text.Safe(result.File)
	c := junitCase{Name: text.Safe(result.Name), Class: file, File: file, Line: result.Line}
	if !result.Passed {
		c.Failure = &junitFault{text.Safe(strings.Join(result.Failures, "; ")), result.String()}
	}
	j.add(c)
}

// AddCheck reports a check of the whole run, which failed unless err is nil.
func (j *JUnit) AddCheck(name string, err error, details string) {
	c := junitCase{Name: name, Class: ownSuite}
	if err != nil {
		c.Failure = &junitFault{text.Safe(err.Error()), details}
	}
	j.add(c)
}

// AddError reports why the tests did not run.
func (j *JUnit) AddError(err error, details string) {
	j.add(junitCase{Name: "the tests can run", Class: ownSuite, Error: &junitFault{text.Safe(err.Error()), details}})
}

func (j *JUnit) add(c junitCase) {
	if len(j.Suites) == 0 || j.Suites[len(j.Suites)-1].Name != c.Class {
		j.Suites = append(j.Suites, &junitSuite{Name: c.Class})
	}
	suite := j.Suites[len(j.Suites)-1]
	suite.Cases = append(suite.Cases, c)
	for _, counts := range []*junitCounts{&j.junitCounts, &suite.junitCounts} {
		counts.Tests++
		if c.Failure != nil {
			counts.Failures++
		} else if c.Error != nil {
			counts.Errors++
		}
	}
}

// XML returns the file's content.
func (j *JUnit) XML() ([]byte, error) {
	body, err := xml.MarshalIndent(j, "", "  ")
	return slices.Concat([]byte(xml.Header), body, []byte("\n")), err
}
