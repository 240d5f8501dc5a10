//go:build !unix

package drill

import (
	"context"
	"errors"
)

func (*drill) restoreAll(context.Context) error {
	return errors.New("restic-rush cannot restore this system's metadata; drill without --scratch")
}
