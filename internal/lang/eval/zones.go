package eval

import (
	"fmt"
	"path"
	"slices"
	"strings"
	"sync"
	"time"
	_ "time/tzdata" // A machine need not have the zones.

	"github.com/google/cel-go/cel"
	"github.com/google/cel-go/common/overloads"
	"github.com/google/cel-go/common/types"
	"github.com/google/cel-go/common/types/ref"

	"github.com/wardpolicy/ward/internal/support/text"
)

// failedZoneSteps is the cost of looking for a zone that does not exist, which reads the disk.
const failedZoneSteps = 100

var zones sync.Map // of *time.Location, by name

// LoadZone returns an IANA time zone.
func LoadZone(name string) (*time.Location, error) {
	if zone, ok := zones.Load(name); ok {
		return zone.(*time.Location), nil
	}
	if !isMachinesOwn(name) {
		if zone, err := time.LoadLocation(name); err == nil {
			zones.Store(name, zone)
			return zone, nil
		}
	}
	return nil, fmt.Errorf(`%s is not an IANA time zone such as "Europe/Madrid" or "UTC"`, text.Quote(name))
}

// isMachinesOwn holds for a name under which a decision would depend on where it is made.
func isMachinesOwn(name string) bool {
	return name != path.Clean(name) || slices.Contains([]string{"local", "localtime", "posixrules"}, strings.ToLower(path.Base(name)))
}

func inZone(read func(time.Time) ref.Val) implementation {
	return func(f *Frame, args arguments) ref.Val {
		zone, err := LoadZone(args.text(1))
		if err != nil {
			f.stepsLeft -= failedZoneSteps
			return types.WrapErr(err)
		}
		return read(args.time(0).In(zone))
	}
}

// zonedMethods are CEL's own methods of a timestamp that can be given a zone.
var zonedMethods = []string{
	overloads.TimeGetFullYear, overloads.TimeGetMonth, overloads.TimeGetDayOfYear, overloads.TimeGetDate, overloads.TimeGetDayOfMonth,
	overloads.TimeGetDayOfWeek, overloads.TimeGetHours, overloads.TimeGetMinutes, overloads.TimeGetSeconds, overloads.TimeGetMilliseconds,
}

// CheckZonedMethod returns why raw CEL's method of that name cannot take the zone, or nil.
func CheckZonedMethod(method, zone string) error {
	if !slices.Contains(zonedMethods, method) || !isZoneName(zone) {
		return nil
	}
	_, err := LoadZone(zone)
	return err
}

// isZoneName is false for CEL's other ways to give a zone: "" for UTC, and an offset.
func isZoneName(zone string) bool { return zone != "" && !strings.Contains(zone, ":") }

// zonedMethod takes a named zone from [LoadZone], where cel-go would accept the machine's.
func zonedMethod(method string) implementation {
	named := inZone(func(t time.Time) ref.Val { return types.Timestamp{Time: t}.Receive(method, "", nil) })
	run := func(f *Frame, args arguments) ref.Val {
		if isZoneName(args.text(1)) {
			return named(f, args)
		}
		return args[0].(types.Timestamp).Receive(method, "", []ref.Val{args[1]})
	}
	return dispatch([]overload{{takes: []*cel.Type{cel.TimestampType, cel.StringType}, run: run}})
}

// toTimestamp is CEL's timestamp(). Go gives a parsed time the machine's zone if their offsets
// agree, and a sum would then follow that zone's summer time when it is written out.
func toTimestamp(_ *Frame, args arguments) ref.Val {
	converted := args[0].ConvertToType(types.TimestampType)
	if t, ok := converted.(types.Timestamp); ok {
		_, offset := t.Zone()
		return types.Timestamp{Time: t.In(time.FixedZone("", offset))}
	}
	return converted
}
