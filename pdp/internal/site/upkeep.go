package site

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/wardpolicy/ward/internal/storage/audit"
	"github.com/wardpolicy/ward/internal/storage/store"
)

const measureEvery = time.Minute

// Upkeep says how a site keeps its audit log from filling its disk.
type Upkeep struct {
	// ArchiveTo, if set, is the folder to which records go once they are ArchiveAfter old.
	ArchiveTo    string
	ArchiveAfter time.Duration
	// DatabaseBytes is how large the database may grow, or 0 if that is not known.
	DatabaseBytes uint64
}

// Room is how the audit log's storage is doing.
type Room struct {
	// Disks leaves out one that could not be measured.
	Disks []Disk
	// Archived is the number of records that have left the live log.
	Archived uint64
	// ArchiveFailure is why the server's last archiving failed, or nil.
	ArchiveFailure error
}

type upkeeper struct {
	site   *Site
	gauges []*diskGauge
	stop   func()
	// measuring guards the gauges.
	measuring sync.Mutex

	mu   sync.Mutex
	room Room
}

// startUpkeep returns once the disks have been measured.
func (s *Site) startUpkeep() {
	ctx, cancel := context.WithCancel(context.Background())
	u, config := &s.upkeep, s.config.Upkeep
	u.site = s
	watch := func(name string, measure func() (size, free uint64, err error)) {
		u.gauges = append(u.gauges, &diskGauge{name: name, measure: measure})
	}
	watch("data", func() (uint64, uint64, error) { return measureDisk(s.config.Data) })
	if config.ArchiveTo != "" {
		watch("archive", func() (uint64, uint64, error) { return measureDisk(config.ArchiveTo) })
	}
	if config.DatabaseBytes > 0 {
		watch("database", func() (uint64, uint64, error) {
			ctx, cancel := context.WithTimeout(ctx, audit.DefaultPatience)
			defer cancel()
			used, err := s.store.DatabaseBytes(ctx)
			return config.DatabaseBytes, config.DatabaseBytes - min(used, config.DatabaseBytes), err
		})
	}
	u.measure(ctx)
	var running sync.WaitGroup
	running.Go(func() { every(ctx, measureEvery, measureEvery, u.measure) })
	if config.ArchiveTo != "" {
		running.Go(func() { every(ctx, time.Second, min(max(config.ArchiveAfter/10, time.Second), time.Hour), u.archive) })
	}
	u.stop = func() {
		cancel()
		stopped := make(chan struct{})
		go func() { running.Wait(); close(stopped) }()
		select {
		case <-stopped:
		case <-time.After(audit.DefaultPatience): // A disk has stalled, and archiving can be cut short anywhere.
		}
	}
}

func every(ctx context.Context, first, interval time.Duration, work func(context.Context)) {
	for wait := first; ; wait = interval {
		select {
		case <-ctx.Done():
			return
		case <-time.After(wait):
			work(ctx)
		}
	}
}

func (u *upkeeper) measure(ctx context.Context) {
	u.measuring.Lock()
	defer u.measuring.Unlock()
	var disks []Disk
	for _, gauge := range u.gauges {
		size, free, err := gauge.measure()
		if err != nil {
			continue
		}
		disk := gauge.add(time.Now(), size, free)
		disks = append(disks, disk)
		if gauge.shouldWarn(time.Now(), disk) {
			u.site.config.Log.Warn("a disk is filling; archive the audit log or make room, since nothing is answered once the log cannot be written",
				"disk", disk.Name, "free_bytes", disk.Free, "days_left", int(min(disk.DaysLeft, 9999)))
		}
	}
	ctx, cancel := context.WithTimeout(ctx, audit.DefaultPatience)
	defer cancel()
	cut, err := u.site.store.Cut(ctx)
	u.mu.Lock()
	defer u.mu.Unlock()
	u.room.Disks = disks
	if err == nil {
		u.room.Archived = cut.Archived.Seq
	}
}

func (u *upkeeper) archive(ctx context.Context) {
	config := u.site.config
	moved, err := store.Archive(ctx, config.Location, store.Archiving{Before: config.Now().Add(-config.ArchiveAfter), To: config.ArchiveTo})
	if moved.Archives > 0 {
		config.Log.Info("archived part of the audit log", "first", moved.First, "last", moved.Last, "to", config.ArchiveTo)
	}
	if ctx.Err() != nil || errors.Is(err, store.ErrBusy) {
		return
	}
	if err != nil {
		config.Log.Error("cannot archive the audit log", "why", err)
	}
	u.measure(ctx)
	u.mu.Lock()
	defer u.mu.Unlock()
	u.room.ArchiveFailure = err
}

func (u *upkeeper) current() Room {
	u.mu.Lock()
	defer u.mu.Unlock()
	return u.room
}
