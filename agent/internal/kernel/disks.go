package kernel

import (
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

// WrittenFiles returns the paths that the process has open for writing.
func (l *Listing) WrittenFiles() (paths []string) {
	fds, err := openFolder(l.process.path("fd"))
	if err != nil {
		return nil
	}
	defer fds.close()
	for _, file := range l.files[:min(len(l.files), mostFiles)] {
		// The link's own mode tells how the file was opened, without touching its file system.
		var link unix.Stat_t
		if unix.Fstatat(int(fds), file.fd, &link, unix.AT_SYMLINK_NOFOLLOW) == nil && link.Mode&unix.S_IWUSR != 0 {
			paths = append(paths, file.path)
		}
	}
	return paths
}

// Disks finds file systems that have no room. The zero value is ready.
type Disks struct {
	asking sync.Map // the outstanding *question of each mount point
}

// Full returns the mount points of those full file systems that hold one of these paths. A dead
// network file system never answers, so it waits a moment at most, and never asks that one again.
func (d *Disks) Full(paths []string) []string {
	mounts := writableMounts()
	var holders []string
	for _, path := range paths {
		holder := ""
		for mount := range mounts {
			if len(mount) > len(holder) && strings.HasPrefix(path+"/", strings.TrimSuffix(mount, "/")+"/") {
				holder = mount
			}
		}
		if mounts[holder] && !slices.Contains(holders, holder) {
			holders = append(holders, holder)
		}
	}
	return d.ask(holders)
}

// AllFull is Full for every writable file system.
func (d *Disks) AllFull() []string {
	var all []string
	for mount, writable := range writableMounts() {
		if writable {
			all = append(all, mount)
		}
	}
	return d.ask(all)
}

func writableMounts() map[string]bool {
	entries, _ := procfs.GetMounts()
	mounts := map[string]bool{}
	for _, entry := range entries {
		_, writable := entry.Options["rw"]
		// Asking an automount point would mount it.
		mounts[strings.ReplaceAll(entry.MountPoint, `\040`, " ")] = writable && entry.FSType != "autofs"
	}
	return mounts
}

// question is one call of statfs, which all who ask meanwhile share.
type question struct {
	answered chan struct{}
	patience time.Time
	full     bool
}

func (d *Disks) ask(mounts []string) (full []string) {
	questions := map[string]*question{}
	for _, mount := range mounts {
		questions[mount] = d.question(mount)
	}
	for mount, q := range questions {
		select {
		case <-q.answered:
		case <-time.After(time.Until(q.patience)):
		}
		select {
		case <-q.answered:
			if q.full {
				full = append(full, mount)
			}
		default:
		}
	}
	slices.Sort(full)
	return full
}

func (d *Disks) question(mount string) *question {
	q := &question{answered: make(chan struct{}), patience: time.Now().Add(250 * time.Millisecond)}
	if earlier, found := d.asking.LoadOrStore(mount, q); found {
		return earlier.(*question)
	}
	go func() { // nobody can wait for a call that the kernel never ends
		var stat unix.Statfs_t
		q.full = unix.Statfs(mount, &stat) == nil && hasNoRoom(stat)
		d.asking.Delete(mount)
		close(q.answered)
	}()
	return q
}

func hasNoRoom(stat unix.Statfs_t) bool {
	// A write that fails leaves a few blocks unused.
	const slack = 1 << 20
	nearlyNone := stat.Bavail*uint64(stat.Bsize) < slack && stat.Bavail*50 <= stat.Blocks
	return stat.Blocks > 0 && (nearlyNone || stat.Files > 0 && stat.Ffree == 0)
}
