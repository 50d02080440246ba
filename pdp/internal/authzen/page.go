package authzen

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math"

	"github.com/wardpolicy/ward/spec/access"
)

// maxPage bounds the results in one reply, and so in one audit record.
const maxPage = access.MaxBatchRequests

// cursor is a place in a search. Its token holds all of it, so any replica can
// go on from there. It needs no signature: every result is decided afresh.
type cursor struct {
	// Search is a digest of all that must stay the same from page to page.
	Search []byte `json:"s"`
	Limit  int    `json:"l"`
	// After is the last candidate that earlier pages have dealt with.
	After string `json:"a"`
}

type pageReply struct {
	NextToken string `json:"next_token"`
	Count     int    `json:"count"`
}

// readCursor finds where a request wants a search to start.
func readCursor(top object, of string, asked entities) (cursor, error) {
	page, pageErr := top.optionalObject("page")
	token, tokenErr := optional[string](page, "token", "a string")
	properties, propertiesErr := page.optionalObject("properties")
	limit, limitErr := readLimit(page)
	if err := cmp.Or(pageErr, tokenErr, propertiesErr, limitErr); err != nil {
		return cursor{}, err
	}
	// Package fmt sorts a map's keys, so the order of a body's members does not count.
	digest := sha256.New()
	fmt.Fprintf(digest, "%q %#v %#v", of, asked, properties.members)
	first := cursor{Search: digest.Sum(nil)[:16], Limit: limit}
	if token == "" {
		return first, nil
	}

	resumed, ok := parseToken(token)
	switch {
	case !ok:
		return cursor{}, errors.New("page.token is not the next_token of a search")
	case !bytes.Equal(resumed.Search, first.Search):
		return cursor{}, errors.New("page.token belongs to another search: only the token may change between pages")
	case page.has("limit") && resumed.Limit != limit:
		return cursor{}, errors.New("page.limit differs from the first page's: only the token may change between pages")
	case resumed.Limit == 0:
		return cursor{}, errors.New("page.token belongs to a search with a page.limit of 0, which would never end")
	}
	return resumed, nil
}

func readLimit(page object) (int, error) {
	if !page.has("limit") {
		return maxPage, nil
	}
	limit, ok := page.members["limit"].(float64)
	if !ok || limit < 0 || limit != math.Trunc(limit) {
		return 0, errors.New("page.limit must be a whole number, 0 or more")
	}
	return int(min(limit, maxPage)), nil
}

func parseToken(token string) (c cursor, ok bool) {
	data, err := base64.RawURLEncoding.DecodeString(token)
	ok = err == nil && json.Unmarshal(data, &c) == nil && len(c.Search) > 0 && c.Limit >= 0 && c.Limit <= maxPage
	return c, ok
}

func (c cursor) token() string {
	data, _ := json.Marshal(c) // None of its types can fail.
	return base64.RawURLEncoding.EncodeToString(data)
}
