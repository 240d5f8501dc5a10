package repoadapter

import (
	"errors"
	"fmt"

	"github.com/restic-rush/restic-rush/repoadapter/backend"
)

var (
	// ErrNoRepository is wrapped when the location holds no repository.
	ErrNoRepository = errors.New("repository does not exist")
	// ErrWrongPassword is wrapped when no key file opens.
	ErrWrongPassword = errors.New("wrong password or no key found")
	// ErrLocked is wrapped when another process holds an exclusive lock.
	ErrLocked = errors.New("repository is already locked exclusively")
	// ErrNoSnapshot is wrapped when no snapshot matches.
	ErrNoSnapshot = errors.New("no snapshot found")
	// ErrDamaged is wrapped when stored bytes fail a check, or pass a limit.
	ErrDamaged = errors.New("damaged")
)

// IsDamage tells whether err concerns one bad or absent piece of the repository,
// so that the rest is still worth reading.
func IsDamage(err error) bool {
	return errors.Is(err, ErrDamaged) || backend.IsFileFault(err) || errors.Is(err, errDown)
}

// BlobError says which blob could not be read, and from which pack.
type BlobError struct {
	Blob ID
	Pack ID // zero if the index does not have the blob
	Err  error
	// Mirror names the mirror that has the pack. It is empty for the repository itself.
	Mirror string
}

func (e *BlobError) Error() string {
	if e.Pack == (ID{}) {
		return fmt.Sprintf("blob %s: %v", e.Blob.Short(), e.Err)
	} else if e.Mirror != "" {
		return fmt.Sprintf("blob %s in pack %s of mirror %s: %v", e.Blob.Short(), e.Pack, e.Mirror, e.Err)
	}
	return fmt.Sprintf("blob %s in pack %s: %v", e.Blob.Short(), e.Pack, e.Err)
}

func (e *BlobError) Unwrap() error { return e.Err }

func damaged(why string) error { return fmt.Errorf("%w: %s", ErrDamaged, why) }

func notIndexed(id ID) error {
	return &BlobError{Blob: id, Err: damaged("it is not in the index; `restic repair index` may find it")}
}
