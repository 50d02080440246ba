package hospital

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"regexp"
	"strconv"

	"github.com/wardpolicy/ward/internal/support/text"
	"github.com/wardpolicy/ward/internal/transport/mtls"
)

const anyLoopbackPort = "127.0.0.1:0"

var plainHost = regexp.MustCompile(`^[\w.:-]{1,253}$`)

// CheckAddresses refuses a public address that others could not dial.
func CheckAddresses(publicListen, advertise string) error {
	host, port, _ := net.SplitHostPort(cmp.Or(advertise, publicListen))
	everyHost := host == "" || net.ParseIP(host).IsUnspecified()
	switch {
	case advertise == "" && everyHost:
		return SettingError{"public-listen", fmt.Errorf("others cannot dial %s: set advertise to the HOST:PORT at which they reach this machine", text.Quote(publicListen))}
	case advertise != "" && (everyHost || port == "0" || !plainHost.MatchString(host)):
		return SettingError{"advertise", fmt.Errorf("others cannot dial %s: give the name and port at which they reach this machine, as in ward.example.org:8444", text.Quote(advertise))}
	}
	return nil
}

// openPort binds the one port at which other sites reach the PDP and every agent.
func (h *Hospital) openPort(context.Context) error {
	h.Server.PublicListen = cmp.Or(h.Server.PublicListen, anyLoopbackPort)
	if err := CheckAddresses(h.Server.PublicListen, h.Advertise); err != nil {
		return err
	}
	listener, err := net.Listen("tcp", h.Server.PublicListen)
	if err != nil {
		return SettingError{"public-listen", err}
	}
	h.port = mtls.NewSwitchboard(listener)
	h.onStop(h.port.Close)
	return nil
}

// Address returns the HOST:PORT at which others reach the site's bundle endpoint and its agents.
func (h *Hospital) Address() string {
	// A host's name is kept as it was given, since it may stand for another address elsewhere.
	host, _, _ := net.SplitHostPort(h.Server.PublicListen)
	_, port, _ := net.SplitHostPort(h.port.Addr().String())
	return cmp.Or(h.Advertise, net.JoinHostPort(host, port))
}

// blameAddress names a setting in an error, if that is a failure to bind the setting's port.
func blameAddress(err error, flag, address string) error {
	_, port, _ := net.SplitHostPort(address)
	if failure, ok := errors.AsType[*net.OpError](err); ok && failure.Op == "listen" {
		if tried, ok := failure.Addr.(*net.TCPAddr); ok && strconv.Itoa(tried.Port) == port {
			return SettingError{flag, failure}
		}
	}
	return err
}
