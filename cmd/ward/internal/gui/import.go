package gui

import (
	"errors"
	"mime/multipart"
	"net/http"
	"time"

	"github.com/wardpolicy/ward/agents/clinician"
	"github.com/wardpolicy/ward/internal/support/text"
)

const (
	maxFileBytes  = 16 << 20
	maxImports    = 4
	uploadTimeout = 5 * time.Minute
)

func (v *visit) importCases() error {
	var failure error
	if v.posted() {
		if failure = v.importFile(); failure == nil {
			return v.goTo("/")
		}
	}
	return v.show("import", "Import cases", maxFileBytes, failure)
}

func (v *visit) importFile() error {
	select {
	case v.importing <- struct{}{}:
		defer func() { <-v.importing }()
	default:
		return &problem{http.StatusServiceUnavailable, "Not available just now", "Several imports are under way. Please try again in a moment."}
	}
	file, err := v.readUpload()
	if err != nil {
		return err
	}
	defer file.Close()
	sheet := clinician.Sheet{
		IDPrefix: v.typed("prefix"), Encoding: v.typed("encoding"),
		Public: v.form.Has("public"), Validated: v.form.Has("validated"), Update: v.form.Has("update"),
	}
	imported, err := v.desk.ImportSheet(v.ctx, sheet, file)
	if err != nil {
		return err
	}
	done := "Imported " + text.Count(imported.Added, "case")
	if sheet.Update {
		done += ", and updated " + text.Count(imported.Updated, "case")
	}
	v.session.tell(notice{Text: done + "."})
	for _, warning := range imported.Warnings {
		v.session.tell(notice{Text: sentence(warning), Warning: true})
	}
	v.session.keepSearch(newSearch("", true))
	return nil
}

// readUpload fills v.form, and returns the file.
func (v *visit) readUpload() (multipart.File, error) {
	const limit = maxFileBytes + maxFormBytes
	if err := http.NewResponseController(v.w).SetReadDeadline(time.Now().Add(uploadTimeout)); err != nil {
		return nil, err
	}
	v.r.Body = http.MaxBytesReader(v.w, v.r.Body, limit)
	// All of it fits in memory, so no patient's data goes to a temporary file.
	err := v.r.ParseMultipartForm(limit)
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, &problem{http.StatusRequestEntityTooLarge, "This file is too large", "Nothing was imported. Please import it in parts of up to 16 MB."}
	}
	if err != nil {
		return nil, errGarbled
	}
	if err := v.acceptForm(v.r.MultipartForm.Value); err != nil {
		return nil, err
	}
	file, _, err := v.r.FormFile("file")
	if err != nil {
		return nil, mistake("choose a file")
	}
	return file, nil
}
