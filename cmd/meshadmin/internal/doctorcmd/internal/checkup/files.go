package checkup

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"

	"github.com/meshadmin/meshadmin/internal/settings"
)

// checkFolders tries the data folder, and the one in which a run keeps its hook.
func checkFolders(_ context.Context, values *settings.Values) []Finding {
	findings := []Finding{checkDataDir(values)}
	if _, err := tryWriting(os.TempDir()); err != nil {
		findings = append(findings, ofData.warning(
			fmt.Sprintf("cannot write to %s (%s), where a run keeps its hook", os.TempDir(), cause(err)),
			"point TMPDIR at a writable folder"))
	}
	return findings
}

func checkDataDir(values *settings.Values) Finding {
	folder := settings.DataDir.Get(values)
	existing := folder // an agent makes the rest, and we leave nothing behind
	for isAbsent(existing) && existing != filepath.Dir(existing) {
		existing = filepath.Dir(existing)
	}
	free, err := tryWriting(existing)
	switch {
	case errors.Is(err, unix.ENOLCK):
		return ofData.problem(existing+" has no file locks, so no dump or incident is kept", "give a --data-dir on a local disk")
	case err != nil:
		return ofData.problem(fmt.Sprintf("cannot write to %s (%s), so no log, dump or incident is kept", folder, cause(err)),
			"give a --data-dir that this user can write to, and that has room")
	case free < uint64(settings.StoreMaxBytes.Get(values)):
		return ofData.warning(fmt.Sprintf("%s has only %s free, which stored dumps can fill", folder, humanize.IBytes(free)),
			"free some space, lower --store-max-bytes, or give another --data-dir")
	}
	return ofData.ok(fmt.Sprintf("%s can be written, with %s free", folder, humanize.IBytes(free)))
}

func isAbsent(path string) bool {
	_, err := os.Lstat(path)
	return errors.Is(err, fs.ErrNotExist)
}

// tryWriting writes and locks a file as SQLite would, and returns the bytes that are free beside it.
func tryWriting(folder string) (free uint64, err error) {
	file, err := os.CreateTemp(folder, ".meshadmin-doctor-")
	if err != nil {
		return 0, err
	}
	defer os.Remove(file.Name())
	defer file.Close()
	if _, err := file.Write(make([]byte, 4096)); err != nil {
		return 0, err
	}
	if err := unix.FcntlFlock(file.Fd(), unix.F_SETLK, &unix.Flock_t{Type: unix.F_WRLCK}); err != nil {
		return 0, err
	}
	var disk unix.Statfs_t
	if err := unix.Fstatfs(int(file.Fd()), &disk); err != nil {
		return 0, err
	}
	return disk.Bavail * uint64(disk.Bsize), file.Close() // NFS tells of a quota only now
}

func checkSecret(_ context.Context, values *settings.Values) []Finding {
	if err := values.CheckExposure(); err != nil {
		return []Finding{ofSecret.refusal(err)}
	}
	ring, err := values.Secrets()
	switch {
	case err != nil:
		return []Finding{ofSecret.refusal(err)}
	case ring == nil && settings.Insecure.Get(values):
		return []Finding{ofSecret.warning("with --insecure, whoever reaches the ports can read every stack and join the mesh",
			"give a --secret-file from `meshadmin keygen` in its place")}
	case ring == nil:
		return []Finding{ofSecret.ok("none is needed on loopback, where every user of this machine is answered")}
	}

	file := settings.SecretFile.Get(values)
	findings := []Finding{ofSecret.ok(fmt.Sprintf("%s has the fingerprint %s", file, ring.Fingerprints()[0]))}
	// Its group may read it: that is how Kubernetes hands a secret to a user other than root.
	if info, err := os.Stat(file); err == nil && info.Mode()&0o026 != 0 {
		findings = append(findings, ofSecret.warning(fmt.Sprintf("%s has the mode %04o, so other users can read or replace it", file, info.Mode().Perm()),
			"chmod 600 it; in Kubernetes, give its volume defaultMode: 0440 and the pod an fsGroup"))
	}
	if http := settings.HTTP.Get(values); http.IsValid() && !http.Addr().IsLoopback() && values.Scheme() == "http" {
		findings = append(findings, ofSecret.warning(fmt.Sprintf("the token crosses the network to %s in the clear", http),
			"give --tls-cert and --tls-key, or keep --http on loopback, unless you trust the network"))
	}
	return findings
}
