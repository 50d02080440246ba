package store

import "testing"

func TestAnAnnouncementOfFormatOneIsRead(t *testing.T) {
	if got, err := ReadAnnouncement("testdata/v1"); err != nil || got != (Announcement{1, "general", "127.0.0.1:18555", true, ""}) {
		t.Errorf("got %+v, %v", got, err)
	}
}

func TestAServerOnEveryInterfaceIsCalledOnLoopback(t *testing.T) {
	data := t.TempDir()
	withdraw, err := Announce(data, Announcement{Address: "[::]:8443"})
	if got, _ := ReadAnnouncement(data); err != nil || got.Address != "127.0.0.1:8443" {
		t.Errorf("got %+v, %v", got, err)
	}
	withdraw()
	if _, err := ReadAnnouncement(data); err == nil {
		t.Error("the announcement stays")
	}
}
